package client_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestARangeWithinOnePieceOvertakesItsTricklingHolder(t *testing.T) {
	fourOfSix(t, 6, func(t *testing.T, c *rigtest.Cluster) {
		data := rigtest.Data(2 << 20)
		trickling := holder(c.Put(c.Bucket(), "x", data), 0)
		link := connectOver(t, c, unlimited, time.Millisecond)
		link.own[trickling].rate.Store(4 << 10) // which takes a minute for the chunk
		var got bytes.Buffer
		began := time.Now()
		_, err := link.Bucket(client.DefaultBucket).Get(t.Context(), "x", &got, client.GetOptions{Offset: 10, Length: 100})
		if err != nil || !bytes.Equal(got.Bytes(), data[10:110]) || time.Since(began) > 15*time.Second {
			t.Errorf("it got %d bytes after %v: %v", got.Len(), time.Since(began), err)
		}
	})
}
