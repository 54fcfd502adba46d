package seats

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

const (
	// largeSegmentBytes is the size from which a segment is given more time. Its
	// holders have megabytes to sync, and a dropped seat is costly to rebuild.
	largeSegmentBytes = 4 << 20
	// largeSegmentTimeouts is how long a holder may be silent on such a segment,
	// in units of Timing.IdleTimeout. The value is only generous.
	largeSegmentTimeouts = 3
)

// A segmentSend is the sending of one segment to all the holders.
//
// One goroutine runs it. The Upload's mutex guards only the Upload's fields.
type segmentSend struct {
	upload      *Upload
	segment     *Segment
	lease       register.Ballot // the upload's, when the sending began
	first       bool            // it is the upload's first segment, so a seat may still go to a spare
	idleTimeout time.Duration   // of each request
	began       time.Time

	results chan putResult     // has room for one from every node, so no sender blocks
	pending []format.Placement // the requests that can still fill a seat; a seat may have several
	calls   map[format.Placement]*wire.Progress

	filled     int // the seats whose holders have stored the segment
	lastFilled time.Time
	leaseTerm  time.Duration // as the latest of them gave it
}

// A putResult is a node's reply to a put, or the reason that there is none.
type putResult struct {
	format.Placement
	reply *wire.PutReply
	err   error
}

// sendSegment sends a segment, and returns when each seat has it or has been
// dropped. It returns the term of the lease, or zero if no holder replied.
func (u *Upload) sendSegment(segment *Segment, first bool) (leaseTerm time.Duration) {
	s := &segmentSend{
		upload: u, segment: segment, first: first,
		idleTimeout: u.peers.Timing.IdleTimeout,
		results:     make(chan putResult, len(u.seats)+len(u.ranking)),
		calls:       map[format.Placement]*wire.Progress{},
	}
	segment.retain()
	defer segment.release()
	if s.large() {
		s.idleTimeout *= largeSegmentTimeouts
	}

	// Wait for room on the link. A renewal does not, or the lease could run out.
	if isRenewal := segment.bytes == 0; !isRenewal {
		transfer, err := u.peers.Admit(u.open, peers.Sending, len(u.seats), int64(segment.bytes))
		if err != nil { // the upload was closed before the segment could leave
			u.dropAllSeats()
			return 0
		}
		defer func() { transfer.Done(s.lastFilled) }()
		// A slow link takes a while to bring any holder enough for a first receipt.
		s.idleTimeout += min(transfer.Expected(), u.peers.Timing.IdleTimeout)
	}

	s.began = time.Now()
	s.putAll()
	s.awaitResults()
	return s.leaseTerm
}

func (s *segmentSend) large() bool { return s.segment.bytes >= largeSegmentBytes }

// putAll starts a request to the holder of each seat that has not been dropped.
func (s *segmentSend) putAll() {
	u := s.upload
	u.mu.Lock()
	defer u.mu.Unlock()
	s.lease = u.lease
	for i := range u.seats {
		seat := &u.seats[i]
		for _, span := range s.segment.spans[i] {
			seat.want[span.Holding] += span.Count
		}
		if !seat.dropped {
			s.put(format.Placement{Seat: i, Node: seat.holder})
		}
	}
}

// put starts the request that carries one seat's chunks to one node.
func (s *segmentSend) put(to format.Placement) {
	u := s.upload
	call := wire.NewProgress()
	s.calls[to] = call
	s.pending = append(s.pending, to)
	s.segment.retain()
	u.peers.Go(func(ctx context.Context) {
		defer s.segment.release()
		req := &wire.PutRequest{Key: u.key, Lease: s.lease, Spans: s.segment.spans[to.Seat]}
		req.Chunks = s.segment.chunks[to.Seat]
		reply, err := peers.CallWithin(wire.WithProgress(ctx, call), u.peers, s.idleTimeout, to.Node, wire.Put, u.epoch, req)
		if err == nil && len(reply.Held) != len(req.Spans) {
			err = errors.New("malformed reply")
		}
		if blamesHolder := !errors.Is(err, errkind.Denied) && !errors.Is(err, errkind.Invalid); blamesHolder {
			u.peers.NoteSeat(to.Node, err == nil)
		}
		s.results <- putResult{to, reply, err}
	})
}

// awaitResults handles results, and stragglers, until no request is pending.
func (s *segmentSend) awaitResults() {
	u := s.upload
	var timer stragglerTimer
	for len(s.pending) > 0 {
		select {
		case result := <-s.results:
			u.mu.Lock()
			filled := s.receive(result)
			// Nobody is a straggler until some holder has replied. From the
			// ack-th on, each reply gives the remaining ones more time.
			if filled && (s.filled == 1 || s.filled >= u.ack) {
				timer.restart(s.stragglerTimeout())
			}
			u.mu.Unlock()

		case <-timer.expired:
			u.mu.Lock()
			if stragglers := s.findStragglers(timer.timeout); len(stragglers) > 0 {
				s.replaceOrDrop(stragglers)
				timer.restart(s.stragglerTimeout())
			} else { // the holders are late, but still moving
				timer.extend(time.Since(s.began) / recheckDivisor)
			}
			u.mu.Unlock()
		}
	}
}

// The methods below need the Upload's mutex.

// receive handles the result of a request, and reports whether it filled a seat.
func (s *segmentSend) receive(result putResult) (filled bool) {
	if !slices.Contains(s.pending, result.Placement) {
		return false // another node has filled the seat, or it has been dropped
	}
	if result.err != nil {
		s.fail(result.Placement, result.err)
		return false
	}
	s.fill(result.Placement, result.reply)
	return true
}

// fail handles a request that failed. Unless another node is being asked for the
// same seat, the seat goes to a spare or is dropped.
func (s *segmentSend) fail(failed format.Placement, err error) {
	u := s.upload
	u.failures.Add(failed.Node, err)
	s.pending = slices.DeleteFunc(s.pending, func(p format.Placement) bool { return p == failed })
	if slices.ContainsFunc(s.pending, forSeat(failed.Seat)) {
		return
	}
	if offered := s.offerToSpare(failed.Seat); !offered {
		u.seats[failed.Seat].dropped = true
	}
}

// fill gives a seat to the first node that has stored its chunks.
func (s *segmentSend) fill(by format.Placement, reply *wire.PutReply) {
	s.pending = slices.DeleteFunc(s.pending, forSeat(by.Seat))
	seat := &s.upload.seats[by.Seat]
	seat.holder = by.Node
	seat.filling = reply.Filling
	if s.lease == s.upload.lease { // a reply under an earlier lease proves nothing now
		for i, span := range s.segment.spans[by.Seat] {
			// Replies to different segments may come in any order.
			seat.have[span.Holding] = max(seat.have[span.Holding], reply.Held[i])
		}
	}
	s.leaseTerm = reply.Term
	s.filled++
	s.lastFilled = time.Now()
}

// offerToSpare sends a seat to a spare node too, and reports whether it could. That
// takes the first segment, since a spare would lack any before it. A node is
// offered at most one seat, so that none sees two of a dealing.
func (s *segmentSend) offerToSpare(seat int) bool {
	u := s.upload
	if !s.first || u.holdersFixed() {
		return false
	}
	var otherHolders []cluster.NodeName
	for i := range u.seats {
		if i != seat && !u.seats[i].dropped {
			otherHolders = append(otherHolders, u.seats[i].holder)
		}
	}
	untried := func(n cluster.NodeName) bool { return !slices.Contains(u.tried, n) }
	var spare cluster.NodeName
	var ok bool
	if u.mayCrowd(seat, otherHolders) {
		spare, ok = Candidate(u.peers, u.ranking, otherHolders, untried)
	} else {
		spare, ok = candidate(u.peers, u.choice.spread.Next, otherHolders, untried)
	}
	if !ok {
		return false
	}

	offer := format.Placement{Seat: seat, Node: spare}
	u.tried = append(u.tried, spare)
	u.offered = append(u.offered, offer)
	u.seats[seat].holder = spare
	s.put(offer)
	return true
}

func forSeat(seat int) func(format.Placement) bool {
	return func(p format.Placement) bool { return p.Seat == seat }
}
