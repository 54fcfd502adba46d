package objects

import (
	"io"

	"github.com/strew/strew/internal/base/buffer"
)

const (
	// replayBytes is how much of a stream is remembered, for a store to begin again.
	replayBytes = 4 << 20
	// minBlockCost is the least that a kept block counts against replayBytes. It is
	// about the overhead of a slice, so that tiny reads cannot pile up.
	minBlockCost = 64
	// readAheadBytes is the size of the reads that find out whether a stream is short.
	readAheadBytes = 256 << 10
)

// A rewinder is the source of a store, which may have to be read again.
type rewinder interface {
	io.Reader
	// rewind goes back to the start, and reports whether it could.
	rewind() bool
	// isRepeatable reports whether rewind will succeed after all has been read. It is
	// called at the start, and may read ahead to find out.
	isRepeatable() (bool, error)
	close()
}

// rewindable returns a rewinder that starts where src is now.
func rewindable(src io.Reader) rewinder {
	if seeker, ok := src.(io.ReadSeeker); ok {
		if start, err := seeker.Seek(0, io.SeekCurrent); err == nil {
			return seekable{seeker, start}
		}
	}
	return &replay{src: src, room: replayBytes}
}

type seekable struct {
	io.ReadSeeker
	start int64
}

func (s seekable) rewind() bool {
	_, err := s.Seek(s.start, io.SeekStart)
	return err == nil
}

func (seekable) isRepeatable() (bool, error) { return true, nil }
func (seekable) close()                      {}

// A replay is a stream that can be read again, unless it proves too long or fails.
type replay struct {
	src   io.Reader
	ended bool     // src has returned io.EOF
	kept  [][]byte // all that src has given, a block for each read
	room  int      // how much more may be kept; negative once the blocks are forgotten

	block, offset int // where in kept the next read begins
}

func (r *replay) Read(p []byte) (int, error) {
	if r.block < len(r.kept) {
		return r.readKept(p), nil
	}
	if r.ended {
		return 0, io.EOF
	}
	n, err := r.src.Read(p)
	r.ended = err == io.EOF
	failed := err != nil && !r.ended
	switch {
	case n > r.room || failed:
		r.forget()
	case n > 0:
		r.keep(p[:n])
	}
	return n, err
}

func (r *replay) readKept(p []byte) int {
	block := r.kept[r.block]
	n := copy(p, block[r.offset:])
	r.offset += n
	if r.offset == len(block) {
		r.block++
		r.offset = 0
	}
	return n
}

// keep remembers data that has just been read.
func (r *replay) keep(data []byte) {
	block := buffer.Get(len(data))
	copy(block, data)
	r.kept = append(r.kept, block)
	r.block++
	cost := max(len(data), minBlockCost)
	r.room = max(r.room-cost, 0)
}

func (r *replay) rewind() bool {
	r.block, r.offset = 0, 0
	return r.room >= 0
}

func (r *replay) isRepeatable() (bool, error) {
	ahead := buffer.Get(readAheadBytes)
	defer buffer.Put(ahead)
	// No read is larger than the room, so nothing is forgotten.
	for r.room > 0 && !r.ended {
		if _, err := r.Read(ahead[:min(len(ahead), r.room)]); err != nil && !r.ended {
			return false, err
		}
	}
	r.rewind()
	return r.ended, nil
}

func (r *replay) close() { r.forget() }

func (r *replay) forget() {
	for _, block := range r.kept {
		buffer.Put(block)
	}
	r.kept = nil
	r.room = -1
}
