package objects

import (
	"io"

	"github.com/strew/strew/internal/base/buffer"
)

// replayBytes is how much of a stream is remembered, for a store to begin again.
const replayBytes = 4 << 20

// rewindable returns src with a function that puts it back to where it is now, if
// it can. The caller calls done when it has no more use for either.
func rewindable(src io.Reader) (_ io.Reader, rewind func() bool, done func()) {
	if seeker, ok := src.(io.Seeker); ok {
		if start, err := seeker.Seek(0, io.SeekCurrent); err == nil {
			return src, func() bool {
				_, err := seeker.Seek(start, io.SeekStart)
				return err == nil
			}, func() {}
		}
	}
	r := &replay{src: src, room: replayBytes}
	return r, r.rewind, r.forget
}

// A replay is a stream that can be read again until it proves long, or fails.
type replay struct {
	src   io.Reader
	ended bool
	room  int      // negative once it cannot be
	kept  [][]byte // all that src has given

	next, offset int // the place in kept
}

func (r *replay) Read(p []byte) (int, error) {
	if r.next < len(r.kept) {
		n := copy(p, r.kept[r.next][r.offset:])
		if r.offset += n; r.offset == len(r.kept[r.next]) {
			r.next, r.offset = r.next+1, 0
		}
		return n, nil
	}
	if r.ended {
		return 0, io.EOF
	}
	n, err := r.src.Read(p)
	r.ended = err == io.EOF
	switch {
	case n > r.room || err != nil && !r.ended:
		r.forget()
	case n > 0:
		const leastCost = 64 // of a slice, so that tiny reads cannot pile up
		block := buffer.Get(n)
		copy(block, p)
		r.kept, r.next, r.room = append(r.kept, block), r.next+1, max(r.room-max(n, leastCost), 0)
	}
	return n, err
}

func (r *replay) rewind() bool {
	r.next, r.offset = 0, 0
	return r.room >= 0
}

func (r *replay) forget() {
	for _, block := range r.kept {
		buffer.Put(block)
	}
	r.kept, r.room = nil, -1
}
