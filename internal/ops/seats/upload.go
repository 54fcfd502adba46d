package seats

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
)

// window is how many parcels may be on their way at once. With the one being
// filled, it bounds an upload's memory.
const window = 2

// An Upload writes holdings to a version's holders under one lease. Until a
// record names them, the lease is all that keeps them from being collected.
type Upload struct {
	p          *peers.Peers
	epoch      cluster.Epoch
	key        format.Key
	m          int
	chunkBytes int
	ack, need  int
	ranking    cluster.Ranking // where spare holders come from; nil if the holders are fixed

	life    context.Context // ends with Close
	end     context.CancelFunc
	flights []chan struct{} // of the parcels on their way, oldest first; each closes on landing
	placed  chan struct{}   // the first parcel's, after which the holders are fixed

	mu       sync.Mutex
	lease    register.Ballot
	seats    []seat
	sent     []cluster.NodeName // every node that was sent anything
	offered  []format.Placement
	failures peers.Failures
}

type seat struct {
	holder     cluster.NodeName
	dropped    bool
	filling    bool                      // the holder's store is being refilled
	want, have map[format.Holding]uint32 // chunks sent, and chunks that the holder says it has
}

func (s *seat) whole() bool { return !s.dropped && maps.Equal(s.want, s.have) }

// Place begins the upload of a new version with n seats, and chooses its
// holders: those that the map ranks first, with doubted ones giving way.
func Place(p *peers.Peers, m *cluster.Map, key format.Key, v *format.Version, n int) *Upload {
	ranking := m.Rank(v.ID[:], n)
	v.Holders = make([]cluster.NodeName, 0, n)
	for range n {
		holder, _ := Candidate(p, ranking, v.Holders, nil)
		v.Holders = append(v.Holders, holder)
	}
	u := ToHolders(p, m, key, v)
	u.ranking = ranking
	return u
}

// Candidate returns the eligible node that should hold a seat beside the others,
// a doubted one only if no other is left.
func Candidate(p *peers.Peers, ranking cluster.Ranking, others []cluster.NodeName, eligible func(cluster.NodeName) bool) (cluster.NodeName, bool) {
	trusted := func(n cluster.NodeName) bool { return (eligible == nil || eligible(n)) && !p.Suspected(n) }
	if node, ok := ranking.Next(others, trusted); ok {
		return node, true
	}
	return ranking.Next(others, eligible)
}

// ToHolders begins an upload to the holders that the version already has.
func ToHolders(p *peers.Peers, m *cluster.Map, key format.Key, v *format.Version) *Upload {
	u := &Upload{
		p: p, epoch: m.Epoch, key: key, m: v.M, chunkBytes: v.ChunkBytes, ack: v.Ack(), need: v.Need(),
		lease: p.Ballot(v.Lease), sent: slices.Clone(v.Holders),
	}
	u.life, u.end = context.WithCancel(context.Background())
	for i, holder := range v.Holders {
		u.offered = append(u.offered, format.Placement{Seat: i, Node: holder})
		u.seats = append(u.seats, seat{holder: holder, want: map[format.Holding]uint32{}, have: map[format.Holding]uint32{}})
	}
	return u
}

// Close lets the lease run out.
func (u *Upload) Close() { u.end() }

// Send starts a parcel on its way, after waiting for room in the window. It
// fails once too few holders are left for the store to be acknowledged.
func (u *Upload) Send(ctx context.Context, parcel *Segment) error {
	keep := window - 1
	if len(u.flights) > 0 && u.flights[0] == u.placed {
		keep = 0
	}
	if err := u.land(ctx, keep); err != nil {
		return err
	}
	landed, first := make(chan struct{}), u.placed == nil
	if u.flights = append(u.flights, landed); first {
		u.placed = landed
	}
	u.p.Go(func(context.Context) {
		term := u.fly(parcel, first)
		close(landed)
		if first && term > 0 {
			go u.keepAlive(term)
		}
	})
	return nil
}

// land waits until at most keep parcels are on their way.
func (u *Upload) land(ctx context.Context, keep int) error {
	for ; len(u.flights) > keep; u.flights = u.flights[1:] {
		select {
		case <-u.flights[0]:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return u.enough(func(s *seat) bool { return !s.dropped })
}

func (u *Upload) enough(counts func(*seat) bool) error {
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

// keepAlive renews the lease while the source is slow.
func (u *Upload) keepAlive(term time.Duration) {
	for wait.Sleep(u.life, term/3) == nil {
		u.fly(u.renewal(), false)
	}
}

// renewal returns a parcel without chunks, for every holding so far.
func (u *Upload) renewal() *Segment {
	u.mu.Lock()
	defer u.mu.Unlock()
	parcel := newSegment(len(u.seats))
	for i := range u.seats {
		for holding := range u.seats[i].want {
			parcel.spans[i] = append(parcel.spans[i], format.Span{Holding: holding})
		}
	}
	return parcel
}

// Confirm waits for all that was sent, and establishes that enough seats are on
// disk under a lease above the register's fence, on nodes that m can rely on.
// It notes the lease and the holders in v, which may then be committed.
func (u *Upload) Confirm(ctx context.Context, m *cluster.Map, fence register.Ballot, v *format.Version) error {
	if err := u.land(ctx, 0); err != nil {
		return err
	}
	if !fence.Less(u.lease) {
		// A collector may have taken seats under the old lease, so only what
		// the holders still have under a new one counts.
		u.mu.Lock()
		u.lease = u.p.Ballot(fence)
		for i := range u.seats {
			clear(u.seats[i].have)
		}
		u.mu.Unlock()
		u.fly(u.renewal(), false)
	}
	var leaving []cluster.NodeName
	if err := u.enough(func(s *seat) bool {
		if !u.stays(m, s.holder) {
			leaving = append(leaving, s.holder)
			return false
		}
		return s.whole()
	}); err != nil {
		if len(leaving) > 0 {
			return fmt.Errorf("%s began to leave the cluster during the upload: %w", peers.List(leaving), err)
		}
		return err
	}
	if err := u.outlastsRefills(m); err != nil {
		return err
	}

	u.mu.Lock()
	defer u.mu.Unlock()
	v.Lease = register.Max(v.Lease, u.lease)
	if u.ranking != nil {
		for i := range u.seats {
			v.Holders[i] = u.seats[i].holder
		}
		for _, p := range u.offered {
			if v.Holders[p.Seat] != p.Node {
				v.Remember(p)
			}
		}
		v.Crowded = u.ranking.Crowded(v.Holders)
	}
	return nil
}

// outlastsRefills returns an error unless the version could be read without the
// stores that are being refilled. Those vanish if the disks before them return.
func (u *Upload) outlastsRefills(m *cluster.Map) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	var filling []cluster.NodeName
	lasting := 0
	for i := range u.seats {
		switch s := &u.seats[i]; {
		case !s.whole() || !u.stays(m, s.holder):
		case s.filling:
			filling = append(filling, s.holder)
		default:
			lasting++
		}
	}
	if lasting >= u.need {
		return nil
	}
	return u.failures.Err(fmt.Sprintf("%d of the %d seats needed were stored, not counting those on %s, whose new disks are still being refilled", lasting, u.need, peers.List(filling)))
}

// stays reports whether a seat on this node counts. A leaving node is removed
// once the stewards have seen no record name it, so it counts only for a version
// that names it already.
func (u *Upload) stays(m *cluster.Map, holder cluster.NodeName) bool {
	n := m.Node(holder)
	return n != nil && (n.Role == cluster.Active || n.Role == cluster.Leaving && u.ranking == nil)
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
	return slices.Clone(u.sent)
}
