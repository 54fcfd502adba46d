package seats

import (
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/wire"
)

const (
	// renewalsPerTerm leaves time for another renewal if one is late.
	renewalsPerTerm = 3
	// maxRenewalSpans is within what a holder takes in one request.
	maxRenewalSpans = wire.MaxChunks
)

// keepLeaseAlive renews the lease until the upload is closed, so that the seats of
// a slow source do not look abandoned.
func (u *Upload) keepLeaseAlive(term time.Duration) {
	for {
		if err := wait.Sleep(u.open, term/renewalsPerTerm); err != nil {
			return
		}
		u.renewLease()
	}
}

// renewLease sends the lease to the holders, and learns how many chunks each has.
func (u *Upload) renewLease() {
	const first = false
	for _, segment := range u.renewalSegments() {
		u.sendSegment(segment, first)
	}
}

// renewalSegments returns segments that name every holding so far, and have no chunks.
// There is one, unless the version has more parts than a request may name.
func (u *Upload) renewalSegments() []*Segment {
	u.mu.Lock()
	defer u.mu.Unlock()
	segments := []*Segment{newSegment(len(u.seats))}
	for seat := range u.seats {
		named := 0
		for holding := range u.seats[seat].want {
			if named/maxRenewalSpans == len(segments) {
				segments = append(segments, newSegment(len(u.seats)))
			}
			segment := segments[named/maxRenewalSpans]
			segment.spans[seat] = append(segment.spans[seat], format.Span{Holding: holding})
			named++
		}
	}
	return segments
}

// replaceLease takes a lease above the fence. A collector may have removed seats
// under the old one, so it forgets what the holders have reported and asks again.
func (u *Upload) replaceLease(fence register.Ballot) {
	u.mu.Lock()
	u.lease = u.peers.Ballot(fence)
	for i := range u.seats {
		clear(u.seats[i].have)
	}
	u.mu.Unlock()
	u.renewLease()
}
