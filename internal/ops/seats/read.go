package seats

import (
	"context"
	"io"
	"iter"

	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/plan"
)

// readAhead is how many stripes are fetched while one is being written out.
const readAhead = 2

// A leg is one stripe of a read, with the bytes of its part that are wanted.
type leg struct {
	Stripe
	from, to int64
}

// An opened leg is plaintext that is ready to be written.
type opened struct {
	plain   [][]byte
	fetched *Fetched
	spare   []byte
	err     error
}

func (o opened) release() {
	if o.fetched != nil {
		o.fetched.Release()
	}
	buffer.Put(o.spare)
}

// Copy writes the bytes from to to − 1 of a version that has seats, and returns
// how many it wrote. Each has been authenticated.
func (s Source) Copy(ctx context.Context, w io.Writer, from, to int64) (written int64, err error) {
	if s.Version.Scheme == plan.Share {
		value, err := s.Secret(ctx)
		if err == nil && int64(len(value)) != s.Version.Size {
			err = errkind.Damaged.Errorf("the value has %d bytes and its record says %d", len(value), s.Version.Size)
		}
		if err != nil {
			return 0, err
		}
		n, err := w.Write(value[from:to])
		return int64(n), err
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var queue []chan opened
	writeOldest := func() error {
		o := <-queue[0]
		queue = queue[1:]
		defer o.release()
		for _, plain := range o.plain {
			n, err := w.Write(plain)
			if written += int64(n); err != nil {
				return err
			}
		}
		return o.err
	}

	var key func() ([]byte, error)
	for l := range legs(s.Version, from, to, s.stripeGroups) {
		pieces := func() (*Fetched, error) { return s.Pieces(ctx, l.Stripe) }
		if key == nil {
			pieces, key = s.withKey(ctx, l.Stripe)
		}
		result := make(chan opened, 1)
		go func() { result <- s.open(l, pieces, key) }()
		if queue = append(queue, result); len(queue) > readAhead {
			if err := writeOldest(); err != nil {
				return written, err
			}
		}
	}
	for len(queue) > 0 && err == nil {
		err = writeOldest()
	}
	return written, err
}

// withKey returns the ways to get a read's first stripe and its key. They share
// their requests unless that would fetch much that is not needed.
func (s Source) withKey(ctx context.Context, stripe Stripe) (pieces func() (*Fetched, error), key func() ([]byte, error)) {
	v := s.Version
	if stripe.To-stripe.From == v.M && (v.M >= v.Threshold || stripe.Part.Size <= 64<<10) {
		pieces = start(func() (*Fetched, error) { return s.fetch(ctx, stripe, true) })
		return pieces, func() ([]byte, error) {
			f, err := pieces()
			if err != nil {
				return nil, err
			}
			return f.secret, nil
		}
	}
	key = start(func() ([]byte, error) { return s.Secret(ctx) })
	return func() (*Fetched, error) { return s.Pieces(ctx, stripe) }, key
}

// start runs work in the background, and returns a function that waits for its result.
func start[T any](work func() (T, error)) func() (T, error) {
	var (
		result T
		err    error
	)
	done := make(chan struct{})
	go func() {
		defer close(done)
		result, err = work()
	}()
	return func() (T, error) {
		<-done
		return result, err
	}
}

// legs cuts a range into stripes. A group of which only some pieces are wanted
// is a stripe of its own. An empty object has one, so that reading it proves it is there.
func legs(v *format.Version, from, to int64, maxGroups func() uint32) iter.Seq[leg] {
	return func(yield func(leg) bool) {
		start := int64(0)
		for _, part := range v.Parts {
			l := leg{from: max(from-start, 0), to: min(to-start, part.Size)}
			if start += part.Size; l.from >= l.to && v.Size > 0 {
				continue
			}
			layout := v.Layout(part)
			firstChunk, lastChunk := l.chunks(layout)
			firstGroup, firstByte, _ := layout.Extent(firstChunk)
			lastGroup, _, endByte := layout.Extent(lastChunk)
			wanted := func(group uint32) (from, to int) {
				from, to = 0, v.M
				if group == firstGroup {
					from = firstByte / layout.PieceBytes(group)
				}
				if group == lastGroup {
					to = (endByte-1)/layout.PieceBytes(group) + 1
				}
				return from, to
			}
			for group := firstGroup; group <= lastGroup; group += l.Count {
				l.Stripe = Stripe{Part: part, First: group, Count: 1}
				l.From, l.To = wanted(group)
				for most := maxGroups(); l.Count < most && group+l.Count <= lastGroup; l.Count++ {
					if from, to := wanted(group + l.Count); from != l.From || to != l.To {
						break
					}
				}
				if !yield(l) {
					return
				}
			}
		}
	}
}

// chunks returns the first and the last sealed chunk that the wanted bytes are in.
func (l leg) chunks(layout format.Layout) (first, last int64) {
	return l.from / int64(layout.ChunkBytes), max(l.to-1, 0) / int64(layout.ChunkBytes)
}

// open fetches a leg and decrypts it.
func (s Source) open(l leg, pieces func() (*Fetched, error), key func() ([]byte, error)) (o opened) {
	if o.fetched, o.err = pieces(); o.err != nil {
		return o
	}
	objectKey, err := key()
	var sealer format.Sealer
	if err == nil {
		sealer, err = format.NewSealer(objectKey, l.Part.Salt)
	}
	if o.err = err; err != nil {
		return o
	}

	layout, m := s.Version.Layout(l.Part), int64(s.Version.M)
	first, last := l.chunks(layout)
	for chunk := max(first, int64(l.First)*m); chunk <= min(last, int64(l.First+l.Count)*m-1); chunk++ {
		group, from, to := layout.Extent(chunk)
		pieces, size := o.fetched.Groups[group-l.First], layout.PieceBytes(group)
		var sealed []byte
		if from/size == (to-1)/size {
			sealed = pieces[from/size][from%size:][:to-from]
		} else { // in a short group, a chunk straddles pieces
			if o.spare == nil {
				o.spare = buffer.Get(layout.SealedBytes(group))
			}
			sealed = o.spare[from:to]
			copyOut(sealed, pieces[from/size:], from%size)
		}
		plain, err := sealer.Open(sealed, chunk, chunk == layout.Chunks()-1)
		if o.err = err; err != nil {
			return o
		}
		start := chunk * int64(layout.ChunkBytes)
		o.plain = append(o.plain, plain[max(l.from-start, 0):min(l.to-start, int64(len(plain)))])
	}
	return o
}
