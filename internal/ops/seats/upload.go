package seats

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
)

// maxSegmentsInTransit is how many segments may be on their way at once. With the
// one being filled, it bounds an upload's memory.
const maxSegmentsInTransit = 2

// An Upload writes holdings to a version's holders under one lease. Until a
// record names them, the lease is all that keeps them from being collected.
//
// Disperse, Send and Confirm are for one goroutine at a time.
type Upload struct {
	peers      *peers.Peers
	epoch      cluster.Epoch
	key        format.Key
	m          int // the data pieces in a group
	chunkBytes int
	ack        int             // the seats that must be whole for a commit
	need       int             // the seats that a read takes
	ranking    cluster.Ranking // where spare holders come from; nil if the holders are fixed
	choice     *Choice         // nil unless the holders were chosen with a fallback in mind

	open   context.Context // ends with Close
	cancel context.CancelFunc

	// A segment's channel is closed when each seat has it or has been dropped.
	inTransit []chan struct{} // of the segments that have not been waited for, oldest first
	firstDone chan struct{}   // of the first segment; nil until that is sent

	mu       sync.Mutex
	lease    register.Ballot
	seats    []seatState
	tried    []cluster.NodeName // every node that was sent anything
	offered  []format.Placement // the same nodes, each with its seat
	failures peers.Failures
}

// A seatState is how far the upload of one seat has got.
type seatState struct {
	holder  cluster.NodeName
	dropped bool // its holder failed or stalled, and is sent nothing more
	filling bool // its holder's store is being refilled

	want map[format.Holding]uint32 // how many chunks the seat should have by now
	have map[format.Holding]uint32 // how many the holder has reported under the current lease
}

func (s *seatState) whole() bool { return !s.dropped && maps.Equal(s.want, s.have) }

// ToHolders begins an upload to the holders that the version already has. Unlike
// one that [Place] begins, it never turns to a spare node.
func ToHolders(p *peers.Peers, m *cluster.Map, key format.Key, v *format.Version) *Upload {
	u := &Upload{
		peers: p, epoch: m.Epoch, key: key,
		m: v.M, chunkBytes: v.ChunkBytes, ack: v.Ack(), need: v.Need(),
		lease: p.Ballot(v.Lease),
		tried: slices.Clone(v.Holders),
	}
	u.open, u.cancel = context.WithCancel(context.Background())
	for seat, holder := range v.Holders {
		u.offered = append(u.offered, format.Placement{Seat: seat, Node: holder})
		u.seats = append(u.seats, seatState{holder: holder, want: map[format.Holding]uint32{}, have: map[format.Holding]uint32{}})
	}
	return u
}

// holdersFixed reports whether the holders were given, and not chosen by this upload.
func (u *Upload) holdersFixed() bool { return u.ranking == nil }

// Close stops renewing the lease.
func (u *Upload) Close() { u.cancel() }

// Send starts a segment on its way, once there is room for it, and does not wait
// for the replies. It fails if fewer than ack seats are left.
func (u *Upload) Send(ctx context.Context, segment *Segment) error {
	mayRemain := maxSegmentsInTransit - 1
	if len(u.inTransit) > 0 && u.inTransit[0] == u.firstDone {
		mayRemain = 0 // the first segment decides who the holders are
	}
	if err := u.awaitSegments(ctx, mayRemain); err != nil {
		return err
	}

	done := make(chan struct{})
	u.inTransit = append(u.inTransit, done)
	first := u.firstDone == nil
	if first {
		u.firstDone = done
	}
	u.peers.Go(func(context.Context) {
		term := u.sendSegment(segment, first)
		close(done)
		if first && term > 0 {
			go u.keepLeaseAlive(term)
		}
	})
	return nil
}

// awaitSegments waits until at most so many segments are on their way. It fails
// if fewer than ack seats are left then.
func (u *Upload) awaitSegments(ctx context.Context, mayRemain int) error {
	for len(u.inTransit) > mayRemain {
		select {
		case <-u.inTransit[0]:
			u.inTransit = u.inTransit[1:]
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return u.requireAck(func(s *seatState) bool { return !s.dropped })
}

// requireAck returns an error unless at least ack seats count.
func (u *Upload) requireAck(counts func(*seatState) bool) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	have := 0
	for i := range u.seats {
		if counts(&u.seats[i]) {
			have++
		}
	}
	if have < u.ack {
		return u.failures.Err(fmt.Sprintf("%d of the %d seats needed were stored", have, u.ack))
	}
	return nil
}

func (u *Upload) dropAllSeats() {
	u.mu.Lock()
	defer u.mu.Unlock()
	for i := range u.seats {
		u.seats[i].dropped = true
	}
}

// Unfilled returns the holders whose seats are not known to be whole.
func (u *Upload) Unfilled() (holders []cluster.NodeName) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for i := range u.seats {
		if !u.seats[i].whole() {
			holders = append(holders, u.seats[i].holder)
		}
	}
	return holders
}

// Tried returns every node that was sent anything.
func (u *Upload) Tried() []cluster.NodeName {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.Clone(u.tried)
}
