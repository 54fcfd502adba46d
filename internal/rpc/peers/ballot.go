package peers

import (
	"crypto/rand"
	"encoding/binary"

	"github.com/strew/strew/internal/model/register"
)

// Ballot returns a ballot that nobody has used, above the given one.
//
// The given ballot comes from a register, and so from anyone who may write its
// bucket. It must not be remembered here, or it would spread to every other bucket.
func (p *Peers) Ballot(above register.Ballot) register.Ballot {
	var random [8]byte
	rand.Read(random[:])                               // it never fails
	proposer := binary.BigEndian.Uint64(random[:]) | 1 // never zero
	return register.Ballot{Count: max(p.nextTimestamp(), above.Count+1), Proposer: proposer}
}

// nextTimestamp returns the wall clock in microseconds, raised if need be to above
// every earlier result.
func (p *Peers) nextTimestamp() uint64 {
	now := uint64(max(p.Now().UnixMicro(), 0))
	for {
		last := p.lastTimestamp.Load()
		next := max(now, last+1)
		if p.lastTimestamp.CompareAndSwap(last, next) {
			return next
		}
	}
}
