package safety

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/server/disk"
)

func (r *run) injectOnDisks(ctx context.Context, rng *rand.Rand, f rig.Fault, nodes []cluster.NodeName, hold func()) error {
	if f == rig.PowerCut {
		return r.cutPower(ctx, rng, nodes, hold)
	}
	disks := r.cluster.(rig.Disks)
	defer r.begin(f, peers.List(nodes))()
	var lifts []func()
	for _, node := range nodes {
		switch f {
		case rig.FullDisk:
			lifts = append(lifts, disks.FillDisk(node))
		case rig.SlowFill:
			lifts = append(lifts, r.fillSlowly(ctx, rand.New(rand.NewPCG(rng.Uint64(), 0)), node))
		default:
			lifts = append(lifts, disks.FailSyncs(node))
		}
	}
	lift := sync.OnceFunc(func() {
		for _, lift := range lifts {
			lift()
		}
	})
	defer lift()
	hold()
	if f != rig.FailedSync && oneIn(rng, 3) {
		return r.restartFull(ctx, nodes[0], lift)
	}
	return nil
}

// restartFull kills and starts a node whose disk is full. Starting takes a commit, so a
// node that has spent all of its reserve need not start until makeRoom has been called.
func (r *run) restartFull(ctx context.Context, node cluster.NodeName, makeRoom func()) error {
	if err := r.cluster.Kill(ctx, node); err != nil {
		return err
	}
	err := r.cluster.Start(ctx, node)
	if err == nil {
		return nil
	}
	reserve, statErr := os.Stat(filepath.Join(r.cluster.(rig.Files).DataDir(node), "reserve"))
	spent := statErr != nil || reserve.Size() == 0
	lacksRoom := errors.Is(err, disk.ErrFull) || errors.Is(err, syscall.ENOSPC)
	if !spent || !lacksRoom {
		r.problem("%s did not start again on a full disk: %v", node, err)
		return err
	}
	makeRoom()
	return r.start(ctx, node)
}

// fillSlowly has other files take the room on a node's disk bit by bit, until free is
// called. Once there is none, they take what the node frees, its reserve included.
func (r *run) fillSlowly(ctx context.Context, rng *rand.Rand, node cluster.NodeName) (free func()) {
	// A store begins to save room at 32 MiB, refuses new data at 17, and ends its copying at 8.
	const minStartBytes, maxStartBytes, minBiteBytes = 17 << 20, 40 << 20, 64 << 10
	leave, giveBack := r.cluster.(rig.Disks).ShareDisk(node)
	ctx, stop := context.WithCancel(ctx)
	var filling sync.WaitGroup
	filling.Go(func() {
		pause := logUniform(rng, 10*time.Millisecond, 300*time.Millisecond)
		for room := logUniform[int64](rng, minStartBytes, maxStartBytes); ; {
			leave(room)
			if wait.Sleep(ctx, pause/2+upTo(rng, pause)) != nil {
				return
			}
			bite := minBiteBytes + rng.Int64N(room/3+1)
			room = max(0, room-bite)
		}
	})
	return func() {
		stop()
		filling.Wait()
		giveBack()
	}
}
