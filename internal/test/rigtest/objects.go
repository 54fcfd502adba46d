package rigtest

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/strew/strew/client"
)

// Data returns bytes that look random, and are the same for the same size.
func Data(size int) []byte {
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], uint64(size))
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(seed).Read(data) // it never fails
	return data
}

// Millis lets so many milliseconds of virtual time pass.
func Millis(n int) { time.Sleep(time.Duration(n) * time.Millisecond) }

// Put stores an object.
func (c *Cluster) Put(b *client.Bucket, name string, data []byte) client.Stored {
	c.t.Helper()
	stored, err := b.Store(c.t.Context(), name, bytes.NewReader(data), client.StoreOptions{})
	if err != nil {
		c.t.Fatal(err)
	}
	return stored
}

// Expect ends the test unless the object can be read, and has this data.
func (c *Cluster) Expect(b *client.Bucket, name string, data []byte) client.Object {
	c.t.Helper()
	var got bytes.Buffer
	found, err := b.Get(c.t.Context(), name, &got, client.GetOptions{})
	if err != nil {
		c.t.Fatal(err)
	}
	if !bytes.Equal(got.Bytes(), data) {
		c.t.Fatalf("%q has the %d bytes %.20q, want the %d bytes %.20q", name, got.Len(), got.Bytes(), len(data), data)
	}
	return found
}
