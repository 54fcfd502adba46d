package safety

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// injectMoves has nodes come back at other addresses, one group after another. It takes
// turns with the damage, as an older or a replaced disk is noticed only by peers that it can find.
func (r *run) injectMoves(ctx context.Context) error {
	const seedsPerFault = 4
	if !r.drawsCostly(rig.Readdress, seedsPerFault) {
		return nil
	}
	for step := 0; ; step++ {
		rng := stream(r.Seed, readdressStream, step)
		if !r.sleepToBurst(rng, upTo(rng, min(10*time.Second, r.Duration/2))) || r.noDamage.Acquire(r.active, 1) != nil {
			return nil
		}
		var err error
		if r.admit(FaultID(fmt.Sprint("a", step)), rig.Readdress) {
			err = r.moveNodes(ctx, rng)
		}
		r.noDamage.Release(1)
		if err != nil {
			return err
		}
	}
}

// moveNodes returns when the map has the new addresses. Nodes enter them by themselves
// if one has stayed where it was. Otherwise, and at times anyway, an admin gives them.
func (r *run) moveNodes(ctx context.Context, rng *rand.Rand) error {
	r.watcher.Refresh(ctx, r.watcher.Map())
	nodes := activeNames(r.watcher.Map())
	byAdmin := true
	if !oneIn(rng, 3) {
		staying := r.reserved.take(rng, nodes, 1) // so that it is not removed meanwhile
		defer r.reserved.release(staying...)
		if len(staying) == 0 || len(nodes) == 1 {
			return nil
		}
		nodes = slices.DeleteFunc(nodes, func(node cluster.NodeName) bool { return node == staying[0] })
		rng.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
		nodes = nodes[:oneOf(rng, []int{1, 1 + rng.IntN(len(nodes))})]
		byAdmin = oneIn(rng, 3)
	}
	swap := len(nodes) > 1 && oneIn(rng, 3)
	defer r.begin(rig.Readdress, fmt.Sprintf("%s (swapped: %t, by an admin: %t)", peers.List(nodes), swap, byAdmin))()

	addresses := r.cluster.(rig.Addresses)
	var moved []cluster.Node
	err := r.restartAfter(ctx, rng, nodes, func(stopped []cluster.NodeName) (err error) {
		moved, err = addresses.Move(stopped, swap)
		return err
	})
	if err != nil {
		return err
	}
	defer addresses.RedirectClients()
	return r.awaitAddresses(ctx, rng, moved, byAdmin)
}

// awaitAddresses returns when the map has the addresses of those nodes that are still in it.
func (r *run) awaitAddresses(ctx context.Context, rng *rand.Rand, moved []cluster.Node, byAdmin bool) error {
	defer r.pauseTransientIfOverdue(ctx)()
	for _, n := range moved {
		r.watcher.OverrideAddress(n.Name, n.Addr)
	}
	for {
		r.watcher.Refresh(ctx, r.watcher.Map())
		m := r.watcher.Map()
		moved = slices.DeleteFunc(moved, func(n cluster.Node) bool { return !m.MayAnswer(n.Name) })
		lacking := checkAddresses(m, moved)
		if lacking == nil {
			return nil
		}
		if byAdmin { // who often crashes in the middle of it
			life, cancel := context.WithTimeout(ctx, logUniform(rng, 20*time.Millisecond, 10*time.Second))
			lacking = errors.Join(lacking, r.cluster.(rig.Addresses).Readdress(life, "readdresser", moved))
			cancel()
		}
		if err := wait.Sleep(ctx, r.Pace); err != nil {
			if errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
				r.problem("nodes have moved, but %v", lacking)
			}
			return err
		}
	}
}

func checkAddresses(m *cluster.Map, moved []cluster.Node) error {
	for _, n := range moved {
		if entry := m.Node(n.Name); entry.Addr != n.Addr || entry.Gossip != n.Gossip {
			return fmt.Errorf("the map has %s at %s, and not at %s", n.Name, entry.Addr, n.Addr)
		}
	}
	return nil
}
