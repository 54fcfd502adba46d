package reshare

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

// faults is what the attempts of one job have learnt of the old dealing's seats.
type faults struct {
	failed  peers.Failures // the nodes that could not contribute
	lacking map[int][]int  // by seat, the places in its block of the subshares that are lost
	wrong   map[int]bool   // the seats that contradict the others

	contributorDamaged bool // in the latest attempt
}

func newFaults() *faults {
	return &faults{failed: peers.Failures{}, lacking: map[int][]int{}, wrong: map[int]bool{}}
}

// findDamage asks all the holders which subshares they have lost, if a contributor has lost
// some. Otherwise each further damaged seat could cost an attempt.
func (f *faults) findDamage(ctx context.Context, p *peers.Peers, key format.Key, v *format.Version) {
	if !f.contributorDamaged {
		return
	}
	f.contributorDamaged = false
	answers := make([]peers.Answer[wire.VerifyReply], len(v.Holders))
	var asking sync.WaitGroup
	for seat := range v.Holders {
		asking.Go(func() {
			req := &wire.SpansRequest{Key: key, Spans: []format.Span{v.Subshares(seat)}}
			answers[seat] = peers.AskAll(ctx, p, p.Timing.IdleTimeout, v.Holders[seat:seat+1], wire.Verify, p.Map().Epoch, req)[0]
		})
	}
	asking.Wait()
	for seat, answer := range answers {
		if answer.Err != nil {
			continue
		}
		for _, place := range answer.Reply.Bad {
			f.lacking[seat] = append(f.lacking[seat], int(place))
		}
	}
}

// pointsLeft returns the points of a seat whose subshares are not known to be lost or wrong.
func (f *faults) pointsLeft(v *format.Version, seat int) repair.SeatPoints {
	left := repair.SeatPoints{Seat: seat}
	for place, point := range v.Sharing().Block(seat) {
		if !f.wrong[seat] && !slices.Contains(f.lacking[seat], place) {
			left.Points = append(left.Points, point)
		}
	}
	return left
}

// chooseContributors prefers whole seats on nodes that have been answering. Among those it
// begins at a seat that depends on the dealing, to spread the work.
func (f *faults) chooseContributors(p *peers.Peers, v *format.Version, to *repair.Sharing) (*repair.Resharing, error) {
	m, n := p.Map(), len(v.Holders)
	var surviving, available []repair.SeatPoints
	for i := range n {
		seat := (i + int(v.Dealing[0])) % n
		if !m.MayAnswer(v.Holders[seat]) {
			continue
		}
		left := f.pointsLeft(v, seat)
		surviving = append(surviving, left)
		if f.failed[v.Holders[seat]] == nil {
			available = append(available, left)
		}
	}
	slices.SortStableFunc(available, func(a, b repair.SeatPoints) int {
		return cmp.Or(
			cmp.Compare(suspicion(p, v.Holders[a.Seat]), suspicion(p, v.Holders[b.Seat])),
			cmp.Compare(len(b.Points), len(a.Points)),
		)
	})

	resharing, err := repair.NewResharing(v.Sharing(), to, available)
	if err == nil {
		return resharing, nil
	}
	if _, err := repair.NewResharing(v.Sharing(), to, surviving); err != nil {
		return nil, errkind.Damaged.Errorf("fewer than %d whole seats of its dealing are left: %w", v.Threshold, err)
	}
	return nil, f.failed.Err(fmt.Sprintf("fewer than the %d seats needed could contribute to a new dealing", v.Threshold))
}

func suspicion(p *peers.Peers, node cluster.NodeName) int {
	if p.Suspected(node) {
		return 1
	}
	return 0
}
