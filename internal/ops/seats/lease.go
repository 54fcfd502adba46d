package seats

import (
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
)

// renewalsPerTerm leaves time for another renewal if one is late.
const renewalsPerTerm = 3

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
	u.sendSegment(u.renewalSegment(), first)
}

// renewalSegment returns a segment that names every holding so far, and has no chunks.
func (u *Upload) renewalSegment() *Segment {
	u.mu.Lock()
	defer u.mu.Unlock()
	segment := newSegment(len(u.seats))
	for i := range u.seats {
		for holding := range u.seats[i].want {
			segment.spans[i] = append(segment.spans[i], format.Span{Holding: holding})
		}
	}
	return segment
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
