package objects

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"
	"testing/iotest"
)

func TestAStreamIsReadAgainOnlyIfAllOfItWasKept(t *testing.T) {
	data := make([]byte, replayBytes+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, c := range []struct {
		size, first int64
		again       bool
	}{{0, 1, true}, {100, 101, true}, {1 << 20, 70_000, true}, {replayBytes + 1, 1000, true}, {replayBytes + 1, replayBytes + 1, false}} {
		src, rewind, done := rewindable(iotest.DataErrReader(bytes.NewReader(data[:c.size])))
		_, _ = io.CopyN(io.Discard, src, c.first)
		if rewind() != c.again {
			t.Errorf("after %d of %d bytes, rewinding gave %v", c.first, c.size, !c.again)
		} else if got, err := io.ReadAll(iotest.HalfReader(src)); c.again && (err != nil || !bytes.Equal(got, data[:c.size])) {
			t.Errorf("after %d of %d bytes, %d came back or were changed: %v", c.first, c.size, len(got), err)
		}
		done()
	}
}

func TestAStreamThatFailedIsNotTakenForAShortOne(t *testing.T) {
	src, rewind, done := rewindable(iotest.TimeoutReader(bytes.NewReader([]byte("half"))))
	defer done()
	if _, err := io.ReadAll(src); err == nil || rewind() {
		t.Errorf("it was rewound after the error %v", err)
	}
}
