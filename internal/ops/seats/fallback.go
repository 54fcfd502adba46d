package seats

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// A Choice is the m and the holders of a new version, in a bucket whose plan has a
// fallback. It goes by which nodes are suspected when it is made.
type Choice struct {
	M       int                // the plan's, or the fallback
	Holders []cluster.NodeName // the live ones first, so that they get the data pieces

	ranking  cluster.Ranking
	spread   cluster.Spread
	fellBack bool
}

// Choose places a version under a plan that has a fallback:
//
//  1. Give seats to live nodes, as far as no zone is crowded.
//  2. If those leave no seat to spare, take the fallback for m. Crowd a zone only
//     if even that has none to spare.
//  3. Give the other seats to nodes that are down. Repair fills them later.
func Choose(p *peers.Peers, m *cluster.Map, id format.ID, pl plan.Plan, fallbackM int) Choice {
	ranking := m.Rank(id[:], pl.N)
	c := Choice{M: pl.M, ranking: ranking, spread: ranking.Spread(pl.N)}
	live := func(n cluster.NodeName) bool { return !p.Suspected(n) }

	c.add(pl.N, c.spread.Next, live)
	if len(c.Holders) < withSpare(pl.Need(), pl.N) {
		c.M, c.fellBack = fallbackM, true
		c.add(withSpare(fallbackM, pl.N), ranking.Next, live)
	}
	c.add(pl.N, ranking.Next, nil)
	return c
}

// withSpare returns how many of n seats it takes to have one more than a read needs.
func withSpare(need, n int) int { return min(need+1, n) }

// A nextNode is [cluster.Ranking.Next] or [cluster.Spread.Next].
type nextNode func(taken []cluster.NodeName, eligible func(cluster.NodeName) bool) (cluster.NodeName, bool)

// add takes holders from next until there are so many, or it has no more.
func (c *Choice) add(upTo int, next nextNode, eligible func(cluster.NodeName) bool) {
	for len(c.Holders) < upTo {
		holder, ok := next(c.Holders, eligible)
		if !ok {
			return
		}
		c.Holders = append(c.Holders, holder)
	}
}

// ChooseChecked is [Choose] for data that cannot be sent twice. It asks the holders
// whether they are up, and chooses again until it has asked them all.
func ChooseChecked(ctx context.Context, p *peers.Peers, m *cluster.Map, id format.ID, pl plan.Plan, fallbackM int) Choice {
	var asked []cluster.NodeName
	for {
		c := Choose(p, m, id, pl, fallbackM)
		unasked := slices.DeleteFunc(slices.Clone(c.Holders), func(n cluster.NodeName) bool { return slices.Contains(asked, n) })
		if len(unasked) == 0 {
			return c
		}
		Probe(ctx, p, m, unasked)
		asked = append(asked, unasked...)
	}
}

// Probe brings [peers.Peers.Suspected] up to date for these nodes.
func Probe(ctx context.Context, p *peers.Peers, m *cluster.Map, nodes []cluster.NodeName) {
	peers.AskAll(ctx, p, p.Timing.StragglerWait, nodes, wire.Map, m.Epoch, &wire.None{})
}

// Begin is [Place] for this choice. It sets the version's m too.
func (c Choice) Begin(p *peers.Peers, m *cluster.Map, key format.Key, v *format.Version) *Upload {
	v.M = c.M
	v.Holders = slices.Clone(c.Holders)
	u := ToHolders(p, m, key, v)
	u.ranking = c.ranking
	u.choice = &c
	u.RequireSpareSeat()
	return u
}

// RequireSpareSeat has the upload wait for one seat more than a read takes, even if
// that is all n. It is for buckets that have a fallback to turn to if a holder is
// down, and is called before anything is sent.
func (u *Upload) RequireSpareSeat() { u.ack = withSpare(u.need, len(u.seats)) }

// mayCrowd reports whether the spare for a seat may come from a zone that has its
// share of the seats. It needs the Upload's mutex.
func (u *Upload) mayCrowd(seat int, otherHolders []cluster.NodeName) bool {
	if u.choice == nil {
		return true // there is no fallback to prefer
	}
	if !u.peers.Suspected(u.seats[seat].holder) {
		return true // it is up and has refused the seat, as when it is full, so waiting for it is no use
	}
	liveHolders := slices.DeleteFunc(slices.Clone(otherHolders), u.peers.Suspected)
	return u.choice.fellBack && len(liveHolders) < u.ack
}
