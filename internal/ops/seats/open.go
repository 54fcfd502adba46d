package seats

import (
	"io"

	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/model/format"
)

// An openedStripe is plaintext that is ready to be written.
type openedStripe struct {
	plain [][]byte // the wanted bytes of each chunk, up to any that failed
	err   error    // why there are no more

	// Chunks are opened in place, so these own the memory of plain.
	fetched *Fetched
	joined  []byte // for the chunks that straddle pieces
}

// openStripe gets a stripe's pieces and the key, and decrypts what is wanted.
func (s Source) openStripe(stripe Stripe, wanted partRange, getPieces func() (*Fetched, error), getKey func() ([]byte, error)) *openedStripe {
	fetched, err := getPieces()
	if err != nil {
		return &openedStripe{err: err}
	}
	objectKey, err := getKey()
	if err != nil {
		return &openedStripe{fetched: fetched, err: err}
	}
	o := &openedStripe{fetched: fetched}
	o.err = o.decrypt(s.Version.Layout(stripe.Part), stripe, wanted, objectKey)
	return o
}

// decrypt opens those of the stripe's chunks that have wanted bytes.
func (o *openedStripe) decrypt(layout format.Layout, stripe Stripe, wanted partRange, objectKey []byte) error {
	sealer, err := format.NewSealer(objectKey, stripe.Part.Salt)
	if err != nil {
		return err
	}
	m := int64(layout.M)
	first, last := wanted.chunks(layout)
	first = max(first, int64(stripe.First)*m)
	last = min(last, int64(stripe.First+stripe.Count)*m-1)

	for chunk := first; chunk <= last; chunk++ {
		sealed := o.sealedChunk(layout, stripe, chunk)
		endsPart := chunk == layout.Chunks()-1
		plain, err := sealer.Open(sealed, chunk, endsPart)
		if err != nil {
			return err
		}
		chunkStart := chunk * int64(layout.ChunkBytes)
		from := max(wanted.start-chunkStart, 0)
		to := min(wanted.end-chunkStart, int64(len(plain)))
		o.plain = append(o.plain, plain[from:to])
	}
	return nil
}

// sealedChunk finds a chunk in the data pieces of its group.
func (o *openedStripe) sealedChunk(layout format.Layout, stripe Stripe, chunk int64) []byte {
	group, from, to := layout.Extent(chunk)
	pieces := o.fetched.Groups[group-stripe.First]
	pieceBytes := layout.PieceBytes(group)
	firstPiece, lastPiece := from/pieceBytes, (to-1)/pieceBytes
	offset := from % pieceBytes
	if firstPiece == lastPiece {
		return pieces[firstPiece][offset:][:to-from]
	}

	// Only in a part's short last group can a chunk straddle pieces.
	if o.joined == nil {
		o.joined = buffer.Get(layout.SealedBytes(group))
	}
	sealed := o.joined[from:to]
	copyConcatenated(sealed, pieces[firstPiece:], offset)
	return sealed
}

// writeTo writes the plaintext, and then returns the stripe's own error, if it has one.
func (o *openedStripe) writeTo(w io.Writer) (written int64, err error) {
	for _, plain := range o.plain {
		n, err := w.Write(plain)
		written += int64(n)
		if err != nil {
			return written, err
		}
	}
	return written, o.err
}

func (o *openedStripe) release() {
	if o.fetched != nil {
		o.fetched.Release()
	}
	buffer.Put(o.joined)
}
