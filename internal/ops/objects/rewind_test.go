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
		src := rewindable(iotest.DataErrReader(bytes.NewReader(data[:c.size])))
		_, _ = io.CopyN(io.Discard, src, c.first)
		if src.rewind() != c.again {
			t.Errorf("after %d of %d bytes, rewinding gave %v", c.first, c.size, !c.again)
		} else if got, err := io.ReadAll(iotest.HalfReader(src)); c.again && (err != nil || !bytes.Equal(got, data[:c.size])) {
			t.Errorf("after %d of %d bytes, %d came back or were changed: %v", c.first, c.size, len(got), err)
		}
		src.close()
	}
}

func TestAStreamThatFailedIsNotTakenForAShortOne(t *testing.T) {
	src := rewindable(iotest.TimeoutReader(bytes.NewReader([]byte("half"))))
	defer src.close()
	if _, err := io.ReadAll(src); err == nil || src.rewind() {
		t.Errorf("it was rewound after the error %v", err)
	}
}

func TestReadingAheadLosesNothing(t *testing.T) {
	data := make([]byte, replayBytes+1000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, c := range []struct {
		size       int
		wrap       func(io.Reader) io.Reader
		repeatable bool
	}{
		{0, iotest.HalfReader, true},
		{1 << 20, iotest.DataErrReader, true},
		{len(data), iotest.HalfReader, false},
		{100_000, iotest.OneByteReader, false},
	} {
		src := rewindable(c.wrap(bytes.NewReader(data[:c.size])))
		for range 2 { // once for each try of a store
			if repeatable, err := src.isRepeatable(); repeatable != c.repeatable || err != nil {
				t.Errorf("%d bytes are repeatable: %v, %v", c.size, repeatable, err)
			}
		}
		if got, err := io.ReadAll(src); err != nil || !bytes.Equal(got, data[:c.size]) {
			t.Errorf("of %d bytes, %d came back or were changed: %v", c.size, len(got), err)
		}
		src.close()
	}

	failing := rewindable(iotest.TimeoutReader(bytes.NewReader([]byte("half"))))
	defer failing.close()
	if _, err := failing.isRepeatable(); err == nil {
		t.Error("the stream's error was lost")
	}
}
