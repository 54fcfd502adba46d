package reshare

import (
	"context"
	"errors"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
)

// A Job is one version that is to get a new dealing.
type Job struct {
	Key format.Key
	Old *format.Version // as it was read
	// Next is what Old is to become. Its Threshold, Design and Holders are those of the new
	// dealing. The switch fills in Dealing, Reshared and Revision, raises Lease, and clears
	// Incoming, Former and Exposed. Every other field is written as it is.
	Next *format.Version
	// Confirm, if not nil, is called within the switch, and may refuse it or edit next.
	// dealt says for each seat whether its new subshares are on disk and checked.
	Confirm func(now records.Snapshot, next *format.Version, dealt []bool) error
}

// A Coordinator runs resharings for one node.
type Coordinator struct{ peers *peers.Peers }

// NewCoordinator returns a coordinator that asks other nodes through p.
func NewCoordinator(p *peers.Peers) *Coordinator { return &Coordinator{peers: p} }

// Do gives a version a new dealing, and returns the version as it then is.
func (c *Coordinator) Do(ctx context.Context, job Job) (*format.Version, error) {
	return nil, errors.New("resharing is not built yet")
}
