package peers

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// Dropped returns the serials that before lists and after does not.
func Dropped(before, after []string) []string {
	kept := slices.Sorted(slices.Values(after))
	return slices.DeleteFunc(slices.Clone(before), func(serial string) bool {
		_, found := slices.BinarySearch(kept, serial)
		return found
	})
}

// KeepRevocations checks an edit of the revoked serials from before to after. It
// returns after, plus each dropped serial that a majority of m's voters does not
// confirm as lapsed. So one wrong clock cannot cancel a revocation.
func (p *Peers) KeepRevocations(ctx context.Context, m *cluster.Map, before, after []string) []string {
	dropped := Dropped(before, after)
	if len(dropped) == 0 {
		return after
	}
	voters := voterNames(m)
	answers := AskAll(ctx, p, p.Timing.StragglerWait, voters, wire.Lapsed, m.Epoch, &wire.Serials{List: dropped})
	confirmations := map[string]int{}
	for _, a := range answers {
		if a.Err != nil {
			continue
		}
		for _, serial := range a.Reply.List {
			confirmations[serial]++
		}
	}
	majorityConfirms := func(serial string) bool { return 2*confirmations[serial] > len(voters) }
	kept := slices.DeleteFunc(dropped, majorityConfirms)
	return slices.Sorted(slices.Values(slices.Concat(after, kept)))
}
