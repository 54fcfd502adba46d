package seats

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/object"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/internal/register"
	"github.com/strew/strew/internal/wire"
)

// bulkBytes is the size from which a parcel is given more time: its holders
// have megabytes to sync, and a seat that is dropped is dear to rebuild.
const bulkBytes = 4 << 20

// A flight is one parcel on its way to the holders.
type flight struct {
	*Upload
	parcel *Parcel
	lease  register.Ballot
	first  bool // a seat may still go to a spare node
	began  time.Time

	arrivals chan arrival
	waiting  []object.Placement // the requests that can still fill a seat
	filled   int
	term     time.Duration
}

type arrival struct {
	object.Placement
	reply *wire.PutReply
	err   error
}

// fly sends a parcel, and returns when each seat has it or has been dropped. It
// returns the term of the lease.
func (u *Upload) fly(parcel *Parcel, first bool) time.Duration {
	f := &flight{Upload: u, parcel: parcel, first: first, began: time.Now()}
	f.arrivals = make(chan arrival, len(u.seats)+len(u.ranking))
	parcel.hold()
	defer parcel.drop()

	u.mu.Lock()
	defer u.mu.Unlock()
	f.lease = u.lease
	for i := range u.seats {
		for _, span := range parcel.spans[i] {
			u.seats[i].want[span.Holding] += span.Count
		}
		if !u.seats[i].dropped {
			f.put(object.Placement{Seat: i, Node: u.seats[i].holder})
		}
	}

	// The wait for stragglers starts with the first reply, and again when enough have come.
	var overdue <-chan time.Time
	for len(f.waiting) > 0 {
		u.mu.Unlock()
		select {
		case a := <-f.arrivals:
			u.mu.Lock()
			if f.arrive(a) && (f.filled == 1 || f.filled >= u.ack) {
				overdue = time.After(f.patience())
			}
		case <-overdue:
			u.mu.Lock()
			f.overtake()
			overdue = time.After(f.patience())
		}
	}
	return f.term
}

func (f *flight) put(to object.Placement) {
	f.waiting = append(f.waiting, to)
	f.parcel.hold()
	f.p.Go(func(ctx context.Context) {
		defer f.parcel.drop()
		req := &wire.PutRequest{Key: f.key, Lease: f.lease, Spans: f.parcel.spans[to.Seat]}
		req.Chunks = f.parcel.chunks[to.Seat]
		silence := f.p.Timing.Silence
		if f.parcel.bytes >= bulkBytes {
			silence *= 3
		}
		reply, err := peers.CallWithin(ctx, f.p, silence, to.Node, wire.Put, f.epoch, req)
		if err == nil && len(reply.Held) != len(req.Spans) {
			err = errors.New("malformed reply")
		}
		f.arrivals <- arrival{to, reply, err}
	})
}

// arrive takes a holder's answer, and reports whether it filled a seat.
func (f *flight) arrive(a arrival) bool {
	if !slices.Contains(f.waiting, a.Placement) {
		return false
	}
	s := &f.seats[a.Seat]
	sameSeat := func(p object.Placement) bool { return p.Seat == a.Seat }
	if a.err != nil {
		f.failures.Add(a.Node, a.err)
		f.waiting = slices.DeleteFunc(f.waiting, func(p object.Placement) bool { return p == a.Placement })
		if !slices.ContainsFunc(f.waiting, sameSeat) && !f.offer(a.Seat) {
			s.dropped = true
		}
		return false
	}

	f.waiting = slices.DeleteFunc(f.waiting, sameSeat)
	s.holder, f.term = a.Node, a.reply.Term
	if f.lease == f.Upload.lease { // an answer under an earlier lease proves nothing now
		for i, span := range f.parcel.spans[a.Seat] {
			s.have[span.Holding] = max(s.have[span.Holding], a.reply.Held[i])
		}
	}
	f.filled++
	return true
}

// offer sends a seat to a spare node too, if there is one. A node is offered
// one seat at the most, so that none sees two of a dealing.
func (f *flight) offer(seat int) bool {
	if !f.first || f.ranking == nil {
		return false
	}
	var others []cluster.NodeName
	for i := range f.seats {
		if i != seat && !f.seats[i].dropped {
			others = append(others, f.seats[i].holder)
		}
	}
	spare, ok := Candidate(f.p, f.ranking, others, func(n cluster.NodeName) bool { return !slices.Contains(f.sent, n) })
	if ok {
		to := object.Placement{Seat: seat, Node: spare}
		f.sent, f.offered, f.seats[seat].holder = append(f.sent, spare), append(f.offered, to), spare
		f.put(to)
	}
	return ok
}

// overtake deals with the holders that have kept the others waiting. Their seats
// are offered to spare nodes, or else dropped if the upload can do without them.
func (f *flight) overtake() {
	late, offered := slices.Clone(f.waiting), map[int]bool{}
	for _, p := range late {
		f.p.Overtaken(p.Node)
		if !offered[p.Seat] {
			offered[p.Seat] = f.offer(p.Seat)
		}
	}
	for _, p := range late {
		if !offered[p.Seat] && f.filled >= f.ack {
			f.failures.Add(p.Node, wire.ErrSilent)
			f.seats[p.Seat].dropped = true
			f.waiting = slices.DeleteFunc(f.waiting, func(q object.Placement) bool { return q.Seat == p.Seat })
		}
	}
}

// patience returns how much longer to wait for the holders that have not answered.
func (f *flight) patience() time.Duration {
	t, elapsed := f.p.Timing, time.Since(f.began)
	switch {
	case !slices.ContainsFunc(f.waiting, func(p object.Placement) bool { return !f.p.Stalled(p.Node) }):
		return t.Hedge/10 + elapsed/2
	case f.parcel.bytes >= bulkBytes:
		return t.Silence/2 + elapsed
	default:
		return t.Patience + elapsed
	}
}
