package safety

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// seatsLeaveTime is ample for two probes, the longest Away of [Upkeep], a survey and the moves.
const seatsLeaveTime = 20 * time.Second

// blockRequests has nodes gossip but serve nothing while hold runs. One that refuses counts
// as down after two sweeps. A silent one takes two minutes, which is longer than most runs.
func (r *run) blockRequests(nodes []cluster.NodeName, silent bool, hold func()) {
	how := "refusing"
	if silent {
		how = "silent"
	}
	defer r.begin(rig.Unresponsive, fmt.Sprintf("%s, %s", peers.List(nodes), how))()
	for _, node := range nodes {
		defer r.cluster.(rig.Network).BlockRequests(node, silent)()
	}
	hold()
}

// checkSeatsLeave wants the seats of an unresponsive node to move, if there is a spare and
// the records can be written without it. It uses new objects, because an old one may have
// been on every spare already, and then needs a client to deal it afresh.
func (r *run) checkSeatsLeave(ctx context.Context, rng *rand.Rand, b *client.Bucket) {
	const objects = 6
	m := r.watcher.Map()
	pl := m.BucketNamed(cluster.DefaultBucket).Plan
	hasSpare := pl.N > 0 && len(m.Active()) > pl.N
	if !hasSpare || pl.WriteQuorum() == pl.Replicas {
		return
	}
	// A probe that an earlier fault has swallowed would hold up the next one for a minute.
	if !r.restartAll(ctx, rng) {
		return
	}
	var stored []client.Stored
	for i := range objects {
		s, err := b.Store(ctx, fmt.Sprint(soloPrefix, i), strings.NewReader("a seat to move"), client.StoreOptions{})
		if err != nil {
			r.problem("a store failed although no fault lasts: %v", err)
			return
		}
		stored = append(stored, s)
	}
	// The first replica is the steward, so that its partition needs another.
	node := oneOf(rng, []string{stored[0].Replicas[0], oneOf(rng, stored[0].Holders)})
	r.blockRequests([]cluster.NodeName{cluster.NodeName(node)}, false, func() {
		limited, cancel := context.WithTimeout(ctx, seatsLeaveTime)
		defer cancel()
		for _, s := range stored {
			if err := awaitSeatsLeave(limited, b, s.Name, node); err != nil && ctx.Err() == nil {
				r.problem("%s has served nothing for %s and there is a spare, but %v", node, seatsLeaveTime, err)
				return
			}
		}
	})
}

// awaitSeatsLeave returns when an object has no seat on a node. A seat is copied
// before the record names its new holder.
func awaitSeatsLeave(ctx context.Context, b *client.Bucket, name, node string) error {
	// A node that has served a client within the last second slows its repairs.
	const pause = 2 * time.Second
	for {
		o, err := b.Stat(ctx, name)
		if err == nil && !slices.Contains(o.Holders, node) {
			return nil
		}
		if err == nil {
			err = fmt.Errorf("the seats of %q are on %v", name, o.Holders)
		}
		if wait.Sleep(ctx, pause) != nil {
			return err
		}
	}
}
