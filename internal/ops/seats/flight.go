package seats

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// bulkBytes is the size from which a parcel is given more time: its holders
// have megabytes to sync, and a seat that is dropped is dear to rebuild.
const bulkBytes = 4 << 20

// checks says how soon holders that are late but still move are looked at again:
// after this fraction of the time that the parcel has taken.
const checks = 8

// A flight is one parcel on its way to the holders.
type flight struct {
	*Upload
	parcel  *Segment
	lease   register.Ballot
	first   bool // a seat may still go to a spare node
	began   time.Time
	silence time.Duration // of each request

	arrivals chan arrival
	waiting  []format.Placement // the requests that can still fill a seat
	calls    map[format.Placement]*wire.Progress
	filled   int
	filledAt time.Time // the last of them
	term     time.Duration
}

type arrival struct {
	format.Placement
	reply *wire.PutReply
	err   error
}

// fly sends a parcel, and returns when each seat has it or has been dropped. It
// returns the term of the lease.
func (u *Upload) fly(parcel *Segment, first bool) time.Duration {
	f := &flight{Upload: u, parcel: parcel, first: first, silence: u.p.Timing.IdleTimeout, calls: map[format.Placement]*wire.Progress{}}
	f.arrivals = make(chan arrival, len(u.seats)+len(u.ranking))
	parcel.hold()
	defer parcel.drop()
	if parcel.bytes >= bulkBytes {
		f.silence *= 3
	}
	if parcel.bytes > 0 { // a renewal must not wait, or the lease could run out
		transfer, err := u.p.Admit(u.life, peers.Sending, len(u.seats), int64(parcel.bytes))
		if err != nil {
			u.abandon()
			return 0
		}
		defer func() { transfer.Done(f.filledAt) }()
		// A slow link takes a while to bring any holder enough for a first receipt.
		f.silence += min(transfer.Expected(), u.p.Timing.IdleTimeout)
	}
	f.began = time.Now()

	u.mu.Lock()
	defer u.mu.Unlock()
	f.lease = u.lease
	for i := range u.seats {
		for _, span := range parcel.spans[i] {
			u.seats[i].want[span.Holding] += span.Count
		}
		if !u.seats[i].dropped {
			f.put(format.Placement{Seat: i, Node: u.seats[i].holder})
		}
	}

	// The wait for stragglers starts with the first reply, and again when enough have come.
	var (
		overdue <-chan time.Time
		wait    time.Duration
	)
	for len(f.waiting) > 0 {
		u.mu.Unlock()
		select {
		case a := <-f.arrivals:
			u.mu.Lock()
			if f.arrive(a) && (f.filled == 1 || f.filled >= u.ack) {
				wait = f.patience()
				overdue = time.After(wait)
			}
		case <-overdue:
			u.mu.Lock()
			if f.overtake(wait) {
				wait = f.patience()
				overdue = time.After(wait)
			} else {
				overdue = time.After(time.Since(f.began) / checks)
			}
		}
	}
	return f.term
}

// abandon drops every seat, as the upload was closed before a parcel could leave.
func (u *Upload) abandon() {
	u.mu.Lock()
	defer u.mu.Unlock()
	for i := range u.seats {
		u.seats[i].dropped = true
	}
}

func (f *flight) put(to format.Placement) {
	call := wire.NewProgress()
	f.calls[to] = call
	f.waiting = append(f.waiting, to)
	f.parcel.hold()
	f.p.Go(func(ctx context.Context) {
		defer f.parcel.drop()
		req := &wire.PutRequest{Key: f.key, Lease: f.lease, Spans: f.parcel.spans[to.Seat]}
		req.Chunks = f.parcel.chunks[to.Seat]
		reply, err := peers.CallWithin(wire.WithProgress(ctx, call), f.p, f.silence, to.Node, wire.Put, f.epoch, req)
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
	sameSeat := func(p format.Placement) bool { return p.Seat == a.Seat }
	if a.err != nil {
		f.failures.Add(a.Node, a.err)
		f.waiting = slices.DeleteFunc(f.waiting, func(p format.Placement) bool { return p == a.Placement })
		if !slices.ContainsFunc(f.waiting, sameSeat) && !f.offer(a.Seat) {
			s.dropped = true
		}
		return false
	}

	f.waiting = slices.DeleteFunc(f.waiting, sameSeat)
	s.holder, f.term = a.Node, a.reply.Term
	s.filling = a.reply.Filling
	if f.lease == f.Upload.lease { // an answer under an earlier lease proves nothing now
		for i, span := range f.parcel.spans[a.Seat] {
			s.have[span.Holding] = max(s.have[span.Holding], a.reply.Held[i])
		}
	}
	f.filled++
	f.filledAt = time.Now()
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
		to := format.Placement{Seat: seat, Node: spare}
		f.sent, f.offered, f.seats[seat].holder = append(f.sent, spare), append(f.offered, to), spare
		f.put(to)
	}
	return ok
}

// overtake deals with the holders that have kept the others waiting, and are not
// just behind a slow link. Their seats are offered to spare nodes, or else dropped
// if the upload can do without them. It reports whether there were any.
func (f *flight) overtake(wait time.Duration) bool {
	var late []format.Placement
	moving := map[int]bool{} // by seat
	for _, p := range f.waiting {
		if f.p.IsStraggler(f.calls[p], wait, f.filledAt.Sub(f.began)) {
			late = append(late, p)
		} else {
			moving[p.Seat] = true
		}
	}
	late = slices.DeleteFunc(late, func(p format.Placement) bool { return moving[p.Seat] })
	offered := map[int]bool{}
	for _, p := range late {
		f.p.MarkStalled(p.Node)
		if !offered[p.Seat] {
			offered[p.Seat] = f.offer(p.Seat)
		}
	}
	for _, p := range late {
		if !offered[p.Seat] && f.filled >= f.ack {
			f.failures.Add(p.Node, wire.ErrSilent)
			f.seats[p.Seat].dropped = true
			f.waiting = slices.DeleteFunc(f.waiting, func(q format.Placement) bool { return q.Seat == p.Seat })
		}
	}
	return len(late) > 0
}

// patience returns how much longer to wait for the holders that have not answered.
func (f *flight) patience() time.Duration {
	t, elapsed := f.p.Timing, time.Since(f.began)
	switch {
	case !slices.ContainsFunc(f.waiting, func(p format.Placement) bool { return !f.p.Stalled(p.Node) }):
		return t.HedgeDelay/10 + elapsed/2
	case f.parcel.bytes >= bulkBytes:
		return t.IdleTimeout/2 + elapsed
	default:
		return t.StragglerWait + elapsed
	}
}
