package seats

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
)

// These are for a node that converts a version. It sends pieces that it has computed from
// other pieces, and no subshares, so it decides for itself what is enough for a commit.

// ToSeats is [ToHolders] for some of the seats, of which ack must be stored.
func ToSeats(p *peers.Peers, m *cluster.Map, key format.Key, v *format.Version, only []int, ack int) *Upload {
	u := ToHolders(p, m, key, v)
	u.ack, u.need = ack, 0
	for seat := range u.seats {
		u.seats[seat].dropped = !slices.Contains(only, seat)
	}
	return u
}

// NewSegment returns an empty segment for [Upload.AddGroup].
func (u *Upload) NewSegment() *Segment { return newSegment(len(u.seats)) }

// AddGroup copies the pieces of one group, which are by seat, into a segment. It leaves
// out those of the seats that are sent nothing.
func (u *Upload) AddGroup(segment *Segment, part format.Part, group uint32, pieces [][]byte) {
	for seat, state := range u.States() {
		if state != Dropped {
			holding := format.Holding{Kind: format.Piece, ID: part.Upload, Seat: uint8(seat)}
			segment.add(u.key, holding, group, withChecksumRoom(pieces[seat]))
		}
	}
}

// SendAndWait is [Upload.Send] that also waits for the replies.
func (u *Upload) SendAndWait(ctx context.Context, segment *Segment) error {
	if err := u.Send(ctx, segment); err != nil {
		return err
	}
	return u.awaitSegments(ctx, 0)
}

// A State is what is known of one seat of an upload.
type State int

// The states.
const (
	Dropped    State = iota // its holder has failed, or was never to be sent anything
	Incomplete              // its holder has not reported all that it was sent
	Filling                 // whole, in a store that is being refilled and so may vanish
	Lasting                 // whole, in any other store
)

// Whole reports whether the holder has all that it was sent, under the current lease.
func (s State) Whole() bool { return s == Filling || s == Lasting }

// States returns the state of each seat.
func (u *Upload) States() []State {
	u.mu.Lock()
	defer u.mu.Unlock()
	states := make([]State, len(u.seats))
	for i := range u.seats {
		switch seat := &u.seats[i]; {
		case seat.dropped:
			states[i] = Dropped
		case !seat.whole():
			states[i] = Incomplete
		case seat.filling:
			states[i] = Filling
		default:
			states[i] = Lasting
		}
	}
	return states
}

// Drop gives up on a seat, for a reason that the upload could not see itself.
func (u *Upload) Drop(seat int, why error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.seats[seat].dropped = true
	u.failures.Add(u.seats[seat].holder, why)
}

// Shortfall returns the error for a lack of seats, which names the holders that failed.
func (u *Upload) Shortfall(what string) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.failures.Err(what)
}
