package multipart

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
)

// openAcross opens an upload, whose seats are collected between the read of its record
// and the fetch of its key.
func openAcross(t *testing.T, retireSeats func(other sender, id format.ID), check func(*testing.T, error)) {
	onCluster(t, func(t *testing.T, c *rigtest.Cluster, s sender) {
		id := s.begin()
		// The wait for the collection must not count as the holders' silence.
		s.peers.Timing.IdleTimeout = time.Hour
		collected := make(chan struct{})
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.From == "client1" && m.Path == wire.Fetch.Path() {
				<-collected
			}
			return nil
		})
		opened := make(chan error)
		go func() {
			_, err := s.Open(t.Context(), s.key, id)
			opened <- err
		}()
		time.Sleep(time.Second)
		retireSeats(newSender(t, c), id)
		time.Sleep(10 * time.Second)
		close(collected)
		check(t, <-opened)
	})
}

func TestOpenFindsThatTheUploadWasAborted(t *testing.T) {
	abort := func(other sender, id format.ID) { other.check(other.Abort(other.t.Context(), other.key, id, nil)) }
	openAcross(t, abort, func(t *testing.T, err error) {
		if !errors.Is(err, ErrNoUpload) {
			t.Errorf("got %v, want ErrNoUpload", err)
		}
	})
}

func TestOpenFollowsSeatsThatMove(t *testing.T) {
	reshare := func(other sender, id format.ID) {
		ctx := other.t.Context()
		now, err := records.Read(ctx, other.peers, other.key)
		other.check(err)
		v := now.Record.Find(id)
		_, err = objects.Convert(ctx, other.peers, other.key, v, objects.InPlace(v))
		other.check(err)
	}
	openAcross(t, reshare, func(t *testing.T, err error) {
		if err != nil {
			t.Error(err)
		}
	})
}
