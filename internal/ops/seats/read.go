package seats

import (
	"context"
	"io"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/plan"
)

// readAhead is how many stripes are fetched while one is being written out.
const readAhead = 2

// Copy writes the bytes from to to − 1 of a version that has seats, and returns
// how many it wrote. Each has been authenticated.
func (s Source) Copy(ctx context.Context, w io.Writer, from, to int64) (written int64, err error) {
	if s.Version.Scheme == plan.Share {
		return s.copyShared(ctx, w, from, to)
	}
	return s.copyDispersed(ctx, w, from, to)
}

// copyShared is Copy for a version whose value is the shared secret itself.
func (s Source) copyShared(ctx context.Context, w io.Writer, from, to int64) (int64, error) {
	value, err := s.Secret(ctx)
	if err != nil {
		return 0, err
	}
	if int64(len(value)) != s.Version.Size {
		return 0, errkind.Damaged.Errorf("the value has %d bytes and its record says %d", len(value), s.Version.Size)
	}
	n, err := w.Write(value[from:to])
	return int64(n), err
}

// copyDispersed is Copy for a version that has pieces. Each stripe is fetched and
// opened on a goroutine of its own, and they are written out in order.
func (s Source) copyDispersed(ctx context.Context, w io.Writer, from, to int64) (written int64, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	var queue []chan *openedStripe // the stripes under way, oldest first
	writeOldest := func() error {
		opened := <-queue[0]
		queue = queue[1:]
		defer opened.release()
		n, err := opened.writeTo(w)
		written += n
		return err
	}

	var getKey func() ([]byte, error) // the first stripe starts its fetch, and all wait for it
	for stripe, wanted := range stripes(s.Version, from, to, s.stripeGroups) {
		getPieces := func() (*Fetched, error) { return s.Pieces(ctx, stripe) }
		if getKey == nil {
			getPieces, getKey = s.startWithKey(ctx, stripe)
		}
		result := make(chan *openedStripe, 1)
		go func() { result <- s.openStripe(stripe, wanted, getPieces, getKey) }()
		queue = append(queue, result)

		if len(queue) > readAhead {
			if err := writeOldest(); err != nil {
				return written, err
			}
		}
	}
	for len(queue) > 0 {
		if err := writeOldest(); err != nil {
			return written, err
		}
	}
	return written, nil
}

// startWithKey starts to fetch the key, and returns the functions that get a read's
// first stripe and that key. The two share their requests unless that would fetch
// many pieces that are not needed.
func (s Source) startWithKey(ctx context.Context, stripe Stripe) (getPieces func() (*Fetched, error), getKey func() ([]byte, error)) {
	v := s.Version
	wantsAllDataPieces := stripe.To-stripe.From == v.M
	keyTakesNoMoreSeats := v.M >= v.Threshold
	small := stripe.Part.Size <= smallFetchBytes
	if wantsAllDataPieces && (keyTakesNoMoreSeats || small) {
		getBoth := inBackground(func() (*Fetched, error) { return s.piecesAndSecret(ctx, stripe) })
		getKey = func() ([]byte, error) {
			fetched, err := getBoth()
			if err != nil {
				return nil, err
			}
			return fetched.secret, nil
		}
		return getBoth, getKey
	}
	getKey = inBackground(func() ([]byte, error) { return s.Secret(ctx) })
	getPieces = func() (*Fetched, error) { return s.Pieces(ctx, stripe) }
	return getPieces, getKey
}

// inBackground starts work, and returns a function that waits for its result.
func inBackground[T any](work func() (T, error)) func() (T, error) {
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
