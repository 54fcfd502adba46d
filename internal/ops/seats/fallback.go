package seats

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A Choice is the m and the holders of a new version, in a bucket whose plan has a
// fallback. It goes by what is known of the nodes when it is made.
type Choice struct {
	M       int                // the plan's, or the fallback
	Holders []cluster.NodeName // the live ones first, so that they get the data pieces

	ranking  cluster.Ranking
	spread   cluster.Spread
	fellBack bool
}

// Choose places a version in a bucket whose plan has a fallback:
//
//  1. Give seats to the nodes that take them, as far as no zone is crowded.
//  2. Crowd a zone in place of nodes that are up and take none. They may be full,
//     and unlike a zone that is down they will not come back by themselves.
//  3. If the seats so far are too few for the plan, take the fallback for m. Crowd a
//     zone further only if even that has no seat to spare.
//  4. Name the other nodes for the remaining seats, which repair fills later.
func Choose(p *peers.Peers, m *cluster.Map, b *cluster.Bucket, id format.ID) Choice {
	pl := b.Plan
	ranking := m.Rank(id[:], pl.N)
	c := Choice{M: pl.M, ranking: ranking, spread: ranking.Spread(pl.N)}

	c.add(pl.N, c.spread.Next, p.TakesSeats)
	if len(c.Holders) < pl.N {
		var onLiveNodes Choice
		onLiveNodes.add(pl.N, c.spread.Next, func(n cluster.NodeName) bool { return !p.Suspected(n) })
		c.add(len(onLiveNodes.Holders), ranking.Next, p.TakesSeats)
	}
	if !Suffice(p, m, b.ID, c.Holders, pl.Need(), pl.N) {
		c.M, c.fellBack = m.Fallback(pl), true
		c.add(WithSpare(c.M, pl.N), ranking.Next, p.TakesSeats)
	}
	c.add(pl.N, ranking.Next, nil)
	return c
}

// Suffice reports whether these holders are expected to store enough of n seats for
// [Upload.Confirm], with one to spare, where a read needs so many.
func Suffice(p *peers.Peers, m *cluster.Map, bucket cluster.BucketID, holders []cluster.NodeName, need, n int) bool {
	filling := m.NodesAtStage(bucket, cluster.Filling)
	stored, lasting := 0, 0
	for _, holder := range holders {
		if !p.TakesSeats(holder) {
			continue
		}
		stored++
		if !slices.Contains(filling, holder) {
			lasting++
		}
	}
	return stored >= WithSpare(need, n) && lasting >= need
}

// WithSpare returns how many of n seats it takes to have one more than a read needs.
func WithSpare(need, n int) int { return min(need+1, n) }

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
func ChooseChecked(ctx context.Context, p *peers.Peers, m *cluster.Map, b *cluster.Bucket, id format.ID) Choice {
	var asked []cluster.NodeName
	for {
		c := Choose(p, m, b, id)
		unasked := slices.DeleteFunc(slices.Clone(c.Holders), func(n cluster.NodeName) bool { return slices.Contains(asked, n) })
		if len(unasked) == 0 {
			return c
		}
		Probe(ctx, p, m, unasked)
		asked = append(asked, unasked...)
	}
}

// Probe brings [peers.Peers.Suspected] up to date for these nodes. It is as patient
// as a put, so that a short stall does not cost a large object the plan.
func Probe(ctx context.Context, p *peers.Peers, m *cluster.Map, nodes []cluster.NodeName) {
	peers.AskAll(ctx, p, p.Timing.IdleTimeout, nodes, wire.Map, m.Epoch, &wire.None{})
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
func (u *Upload) RequireSpareSeat() { u.ack = WithSpare(u.need, len(u.seats)) }

// mayCrowd reports whether the spare for a seat may come from a zone that has its
// share of the seats. It needs the Upload's mutex.
func (u *Upload) mayCrowd(seat int, otherHolders []cluster.NodeName) bool {
	if u.choice == nil {
		return true // there is no fallback to prefer
	}
	if !u.peers.Suspected(u.seats[seat].holder) {
		return true // it is up and has refused the seat, as when it is full, so waiting for it is no use
	}
	storing := slices.DeleteFunc(slices.Clone(otherHolders), func(n cluster.NodeName) bool { return !u.peers.TakesSeats(n) })
	return u.choice.fellBack && len(storing) < u.ack
}
