package safety

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

func (r *run) injectOnDisks(ctx context.Context, rng *rand.Rand, f rig.Fault, nodes []cluster.NodeName, hold func()) error {
	disks := r.cluster.(rig.Disks)
	if f == rig.PowerCut {
		if err := each(ctx, nodes, func(_ context.Context, node cluster.NodeName) error { return disks.HoldWrites(node) }); err != nil {
			return err
		}
		r.sleepToBurst(rng, upTo(rng, time.Second))
		defer r.begin(f, peers.List(nodes))()
		if err := disks.CutPower(ctx, nodes...); err != nil {
			return err
		}
		hold()
		return each(ctx, nodes, r.start)
	}

	defer r.begin(f, peers.List(nodes))()
	for _, node := range nodes {
		if f == rig.FullDisk {
			defer disks.FillDisk(node)()
		} else {
			defer disks.FailSyncs(node)()
		}
	}
	hold()
	if f == rig.FullDisk && oneIn(rng, 3) {
		return errors.Join(r.cluster.Kill(ctx, nodes[0]), r.start(ctx, nodes[0]))
	}
	return nil
}
