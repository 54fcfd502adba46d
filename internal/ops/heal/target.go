package heal

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// underPlan returns a version with the sizes that v would have under pl.
func underPlan(v *format.Version, pl plan.Plan) *format.Version {
	return &format.Version{
		Size: v.Size, Scheme: pl.Scheme, M: pl.M, Threshold: pl.Threshold, Design: pl.Design,
		ChunkBytes: cmp.Or(v.ChunkBytes, format.DefaultChunkBytes), Parts: v.Parts, Holders: make([]cluster.NodeName, pl.N),
	}
}

// A destination is the target of a conversion, with what each holder will be sent.
type destination struct {
	wire.Target
	bytes []int64 // by seat
}

// A noRoomError lists the nodes whose lack of room leaves a version without a destination.
type noRoomError []cluster.NodeName

func (e noRoomError) Error() string { return "there is no room on " + peers.List(e) }

// A placer chooses the holders that a version is to have under another plan. It does no I/O.
type placer struct {
	m      *cluster.Map
	plan   plan.Plan
	rooms  map[cluster.NodeName]room
	isLive func(cluster.NodeName) bool // it can be given a seat now
	isGone func(cluster.NodeName) bool // its seats should go elsewhere
}

// placerFor returns a placer for the plan that m gives a finding's bucket.
func (r repairer) placerFor(f *Finding, m *cluster.Map, rooms map[cluster.NodeName]room) placer {
	isGone := func(n cluster.NodeName) bool { return !m.IsActive(n) || r.isGone(f, n) }
	isLive := func(n cluster.NodeName) bool {
		return !isGone(n) && !r.p.Suspected(n) && !slices.Contains(f.waitingForDisk, n)
	}
	return placer{m: m, plan: f.Bucket.Plan, rooms: rooms, isLive: isLive, isGone: isGone}
}

// chooseTarget returns where a repair should put a version under its bucket's plan. As a
// repair, it may take the room that a migration leaves to clients. Its error is an obstacle.
func (r repairer) chooseTarget(ctx context.Context, f *Finding, v *format.Version) (destination, error) {
	to, err := r.placerFor(f, f.Map, r.space.roomOnActive(ctx, f.Map)).place(v)
	if lacksRoom(err) {
		return to, obstaclef(wire.NoRoom, "%v to store it again; %s", err, moreRoomAdvice)
	}
	return to, err
}

// place returns a destination for v. Its error is a noRoomError, or an obstacle that says
// which nodes are down.
//
//  1. If the pieces can stay, each holder that is not gone keeps its seat.
//  2. The other seats go to live nodes with room, in the least used zones.
//  3. Seats that are still open go to nodes that are down, if no live node lacked the room.
func (pc placer) place(v *format.Version) (destination, error) {
	sizes := underPlan(v, pc.plan)
	to := destination{wire.Target{Plan: pc.plan, Holders: sizes.Holders}, make([]int64, pc.plan.N)}
	if objects.KeepsParts(v, pc.plan) {
		if full := pc.keepHolders(v, sizes, to); full != nil {
			return destination{}, full
		}
	}

	ranking := pc.m.Rank(v.ID[:], pc.plan.N)
	var full noRoomError
	for seat := range to.Holders {
		if to.Holders[seat] != "" {
			continue
		}
		to.bytes[seat] = sizes.SeatBytes(seat)
		to.Holders[seat], _ = ranking.Next(to.Holders, func(n cluster.NodeName) bool {
			if !pc.isLive(n) || (pc.losesFallback(v) && pc.crowds(ranking, to.Holders, n)) {
				return false
			}
			hasRoom := pc.rooms[n].canTake(to.bytes[seat])
			if !hasRoom && !slices.Contains(full, n) {
				full = append(full, n)
			}
			return hasRoom
		})
	}
	if full != nil && slices.Contains(to.Holders, "") {
		return destination{}, full
	}
	return to, pc.fillWithDownNodes(ranking, to)
}

// keepHolders leaves v's holders in their seats, where they get only new subshares. It
// returns those without room for that.
func (pc placer) keepHolders(v, sizes *format.Version, to destination) (full noRoomError) {
	spares := 0 // the live nodes that hold no seat
	for _, n := range pc.m.Active() {
		if pc.isLive(n.Name) && !slices.Contains(v.Holders, n.Name) {
			spares++
		}
	}
	for seat, holder := range v.Holders {
		if !pc.m.IsActive(holder) || (pc.isGone(holder) && spares > 0) {
			spares--
			continue
		}
		to.Holders[seat] = holder
		to.bytes[seat] = sizes.HoldingBytes(seat, 0)
		if !pc.rooms[holder].canTake(to.bytes[seat]) {
			full = append(full, holder)
		}
	}
	return full
}

// losesFallback reports whether v's smaller m may be what gives it a seat to spare while a
// zone is down. It then gives that m up only for a spare seat, in zones that are not crowded.
func (pc placer) losesFallback(v *format.Version) bool {
	return v.M < pc.plan.M && pc.m.Fallback(pc.plan) != 0
}

// crowds reports whether one more holder would give its zone more than its share of the seats.
func (pc placer) crowds(ranking cluster.Ranking, holders []cluster.NodeName, node cluster.NodeName) bool {
	all := append(slices.DeleteFunc(slices.Clone(holders), func(n cluster.NodeName) bool { return n == "" }), node)
	for len(all) < len(holders) {
		next, ok := ranking.Next(all, nil)
		if !ok {
			break
		}
		all = append(all, next)
	}
	return ranking.Crowded(all)
}

// fillWithDownNodes gives the open seats to nodes that will be repaired once they are up. It
// returns an obstacle if too few holders would be live.
func (pc placer) fillWithDownNodes(ranking cluster.Ranking, to destination) error {
	live := 0
	for seat := range to.Holders {
		if to.Holders[seat] == "" {
			to.Holders[seat], _ = ranking.Next(to.Holders, nil)
		}
		if pc.isLive(to.Holders[seat]) {
			live++
		}
	}
	wanted := seats.WithSpare(pc.plan.Need(), pc.plan.N)
	if live >= wanted && !slices.Contains(to.Holders, "") {
		return nil
	}
	return obstaclef(wire.NoNode, "the bucket's plan takes %d live holders, and only %d can be had; start the nodes that are down, or add one with strew cluster add", wanted, live)
}

func lacksRoom(err error) bool {
	_, ok := errors.AsType[noRoomError](err)
	return ok
}
