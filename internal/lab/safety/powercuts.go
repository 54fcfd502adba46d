package safety

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/powercut"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/server/disk"
)

// maxTrapWait is how long an outage waits for a trap to spring. It covers a node's start,
// its first round of maintenance, and a burst.
const maxTrapWait = 1500 * time.Millisecond

// An outage is one fault of the kind PowerCut: a few crashes of the same nodes in a row.
// Each is a kill, which leaves what is unsynced to the next process, or a power cut.
// The last is a power cut.
type outage struct {
	*run
	rng   *rand.Rand
	disks rig.Disks
	nodes []cluster.NodeName
	down  bool // the nodes are, so the next crash may fall while they open their stores
}

func (r *run) newOutage(rng *rand.Rand, nodes ...cluster.NodeName) *outage {
	return &outage{run: r, rng: rng, disks: r.cluster.(rig.Disks), nodes: nodes}
}

// cutPower brings an outage, after which the nodes stay down while hold lasts.
func (r *run) cutPower(ctx context.Context, rng *rand.Rand, nodes []cluster.NodeName, hold func()) error {
	o := r.newOutage(rng, nodes...)
	defer r.begin(rig.PowerCut, peers.List(nodes))()
	first := o.drawTrap
	if oneIn(rng, 5) {
		if err := o.provokeCompaction(ctx); err != nil {
			return err
		}
		first = o.drawRenameTrap
	}
	if err := o.crashes(ctx, first); err != nil {
		return err
	}
	hold()
	return each(ctx, nodes, r.start)
}

// crashes leaves the nodes down, and their disks as the last cut left them.
func (o *outage) crashes(ctx context.Context, drawTrap func() powercut.Trap) error {
	for left := oneOf(o.rng, []int{1, 1, 2, 2, 3}); left > 0; left-- {
		isCut := left == 1 || oneIn(o.rng, 3)
		if err := o.crash(ctx, drawTrap, isCut); err != nil {
			return err
		}
		drawTrap = o.drawTrap
	}
	return nil
}

// crash lets the nodes work until the first of them springs its trap, and then ends them all.
func (o *outage) crash(ctx context.Context, drawTrap func() powercut.Trap, isCut bool) error {
	working, sprung := context.WithCancelCause(o.active)
	defer sprung(nil)
	var trapped sync.Map // has the nodes whose traps have sprung
	for _, node := range o.nodes {
		if err := o.disks.HoldWrites(node); err != nil {
			return err
		}
		trap := drawTrap()
		trap.Sprung = func(at powercut.Step) {
			trapped.Store(node, true)
			sprung(fmt.Errorf("%s is at the step %s", node, at))
		}
		o.disks.SetTrap(node, &trap)
		defer o.disks.SetTrap(node, nil)
	}
	if o.down {
		if err := each(ctx, o.nodes, func(ctx context.Context, node cluster.NodeName) error {
			err := o.cluster.Start(ctx, node)
			if _, ok := trapped.Load(node); err == nil || ok {
				return nil
			}
			o.problem("%s did not start again: %v", node, err)
			return err
		}); err != nil {
			return err
		}
	}
	_ = wait.Sleep(working, maxTrapWait) // the crash comes either way
	o.down = true
	when := "between steps"
	if working.Err() != nil && o.active.Err() == nil {
		when = "as " + context.Cause(working).Error()
	}
	if !isCut {
		o.begin(rig.PowerCut, "first a kill, "+when)()
		return each(ctx, o.nodes, o.cluster.Kill)
	}
	o.begin(rig.PowerCut, "the cut, "+when)()
	if err := o.disks.CutPower(ctx, o.rng, o.nodes...); err != nil {
		return err
	}
	for _, node := range o.nodes {
		o.checkAfterCut(node)
	}
	return nil
}

// drawTrap favours the rare steps, and those just after them. Among several nodes the
// first trap counts, so each lets more steps pass.
func (o *outage) drawTrap() powercut.Trap {
	const maxSkip = 40 // about the steps of one node in two bursts
	trap := powercut.Trap{From: oneOf(o.rng, []powercut.Step{
		powercut.AnyStep, powercut.DataSync, powercut.MetaSync, powercut.Append, powercut.FileSync, powercut.DirSync, powercut.Open,
	})}
	if !oneIn(o.rng, 2*len(o.nodes)) {
		trap.Skip = logUniform(o.rng, 1, maxSkip*len(o.nodes))
	}
	return trap
}

// drawRenameTrap falls while a new main file is filled, as it takes its place, or soon after.
func (o *outage) drawRenameTrap() powercut.Trap {
	const stepsToRename = 20 // about, from a node's start
	switch o.rng.IntN(4) {
	case 0:
		return powercut.Trap{Skip: o.rng.IntN(stepsToRename)}
	case 1:
		return powercut.Trap{From: powercut.RenameSync}
	default:
		return powercut.Trap{From: powercut.RenameSync, Skip: o.rng.IntN(stepsToRename)}
	}
}

// provokeCompaction kills the nodes, and leaves so many free pages in their main files
// that they compact those once they run again. A run's own deletions are too few for that.
func (o *outage) provokeCompaction(ctx context.Context) error {
	const (
		filler      disk.NoteKey = "filler"
		fillerBytes              = 5 << 18 // a store compacts from 1 MiB on
	)
	if err := each(ctx, o.nodes, o.cluster.Kill); err != nil {
		return err
	}
	o.down = true
	for _, node := range o.nodes[:min(len(o.nodes), 2)] { // more would only take time
		if o.everDamaged(node) {
			continue
		}
		s, err := disk.Open(o.cluster.(rig.Files).DataDir(node), disk.Options{Cluster: o.watcher.Map().Cluster, Node: node})
		if err != nil {
			o.problem("the store of %s does not open: %v", node, err)
			return err
		}
		if err := errors.Join(s.SetNote(filler, make([]byte, fillerBytes)), s.SetNote(filler, nil), s.Close()); err != nil {
			return err
		}
	}
	return nil
}
