package wire

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"testing"
)

// counting is a connection to itself that counts its calls.
type counting struct {
	net.Conn
	data          bytes.Buffer
	reads, writes int
}

func (c *counting) Read(p []byte) (int, error)  { c.reads++; return c.data.Read(p) }
func (c *counting) Write(p []byte) (int, error) { c.writes++; return c.data.Write(p) }

func TestABufferedConnKeepsTheBytesAndSavesTheCalls(t *testing.T) {
	const record = 16<<10 + 22
	want := make([]byte, 100*record+5)
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	raw := new(counting)
	c := &BufferedConn{Conn: raw}
	err := c.Coalesce(func() error {
		for part := range slices.Chunk(want, record) {
			if _, err := c.Write(part); err != nil {
				return err
			}
		}
		return nil
	})
	var got bytes.Buffer
	if _, readErr := io.CopyBuffer(struct{ io.Writer }{&got}, c, make([]byte, record)); err != nil || readErr != nil || !bytes.Equal(got.Bytes(), want) {
		t.Fatalf("%d of %d bytes came through: %v, %v", got.Len(), len(want), err, readErr)
	}
	if raw.writes > 7 || raw.reads > 10 || c.readBuffer != nil || c.writeBuffer != nil {
		t.Errorf("it took %d writes and %d reads, or kept a buffer", raw.writes, raw.reads)
	}
}
