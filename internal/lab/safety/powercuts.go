package safety

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/powercut"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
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
	// endDown ends the event of the last crash. While it is set the nodes are down, so
	// the next crash may fall as they open their stores.
	endDown func()
	// salvaging is the node whose main file the outage has damaged, if any.
	salvaging cluster.NodeName
}

// cutPower brings an outage, after which the nodes stay down while hold lasts.
func (r *run) cutPower(ctx context.Context, rng *rand.Rand, nodes []cluster.NodeName, hold func()) error {
	o := &outage{run: r, rng: rng, disks: r.cluster.(rig.Disks), nodes: nodes}
	defer o.noteUp()
	scripts := []task{o.crashAnywhere, o.crashAnywhere, o.crashInCommit, o.crashInErasing, o.crashInCompaction}
	script := oneOf(rng, scripts)
	if oneIn(rng, 3) && o.reserveDamage() {
		defer o.releaseDamage()
		script = o.crashInSalvage
	}
	if err := script(ctx); err != nil {
		return err
	}
	hold()
	return each(ctx, o.nodes, r.start)
}

// A crash is how an outage ends its nodes' processes.
type crash struct {
	isCut bool          // or else a kill
	from  powercut.Step // from which each node counts its steps
	// maxSkip bounds the steps that pass. Each node draws its own number, which is often small.
	maxSkip int
}

// About so many steps does a node take.
const (
	stepsOfASalvage = 16
	stepsOfABurst   = 40
)

func (o *outage) crashAnywhere(ctx context.Context) error {
	var crashes []crash
	for left := oneOf(o.rng, []int{1, 1, 2, 3}); left > 0; left-- {
		crashes = append(crashes, crash{
			isCut: left == 1 || oneIn(o.rng, 3),
			from: oneOf(o.rng, []powercut.Step{
				powercut.AnyStep, powercut.DataSync, powercut.MetaSync, powercut.Append, powercut.FileSync, powercut.DirSync, powercut.Open,
			}),
			maxSkip: oneOf(o.rng, []int{0, stepsOfABurst, 4 * stepsOfABurst}),
		})
	}
	return o.bring(ctx, crashes...)
}

// crashInCommit leaves a meta page unsynced, and cuts the next process's first commit,
// which may reuse the pages of the commit before.
func (o *outage) crashInCommit(ctx context.Context) error {
	return o.bring(ctx, crash{from: powercut.MetaSync}, crash{isCut: true, from: powercut.DataSync})
}

// crashInErasing closes the bulk files by a kill, and cuts once chunks in them have had time to be erased.
func (o *outage) crashInErasing(ctx context.Context) error {
	if err := o.bring(ctx, crash{from: powercut.FileSync, maxSkip: stepsOfABurst}); err != nil {
		return err
	}
	if err := each(ctx, o.nodes, o.start); err != nil {
		return err
	}
	o.noteUp()
	_ = wait.Sleep(o.active, maxTrapWait) // the cut comes either way
	return o.bring(ctx, crash{isCut: true, from: powercut.FileSync, maxSkip: stepsOfABurst})
}

func (o *outage) crashInCompaction(ctx context.Context) error {
	if err := o.provokeCompaction(ctx); err != nil {
		return err
	}
	return o.crashAroundRename(ctx)
}

// crashInSalvage begins with large chunks that are not synced, for the new store to adopt.
func (o *outage) crashInSalvage(ctx context.Context) error {
	o.nodes = o.nodes[:1] // so that the trap which springs is that node's
	if err := o.bring(ctx, crash{from: powercut.FileSync}); err != nil {
		return err
	}
	if err := o.provokeSalvage(); err != nil {
		return err
	}
	if oneIn(o.rng, 2) {
		return o.crashAroundRename(ctx)
	}
	return o.bring(ctx, crash{isCut: true, from: never})
}

// never is a step that does not come, so that the crash does after maxTrapWait.
const never powercut.Step = "never"

// crashAroundRename cuts while a new main file is filled, as it takes its place, or soon after.
func (o *outage) crashAroundRename(ctx context.Context) error {
	atRename := crash{from: powercut.RenameSync}
	return o.bring(ctx, oneOf(o.rng, [][]crash{
		{{isCut: true, from: powercut.Open, maxSkip: stepsOfASalvage}},
		{{isCut: true, from: powercut.RenameSync, maxSkip: stepsOfASalvage}},
		{{isCut: true, from: powercut.RenameSync, maxSkip: stepsOfABurst}},
		{atRename, {isCut: true, from: powercut.MetaSync, maxSkip: stepsOfASalvage}},
		{atRename, atRename, {isCut: true, from: powercut.RenameSync}},
	})...)
}

func (o *outage) bring(ctx context.Context, crashes ...crash) error {
	for _, c := range crashes {
		if err := o.crash(ctx, c); err != nil {
			return err
		}
	}
	return nil
}

func (o *outage) noteUp() {
	if o.endDown != nil {
		o.endDown()
		o.endDown = nil
	}
}

func (o *outage) kill(ctx context.Context, when string) error {
	o.endDown = o.begin(rig.Kill, fmt.Sprintf("%s, before a power cut, %s", peers.List(o.nodes), when))
	return each(ctx, o.nodes, o.cluster.Kill)
}

// crash lets the nodes work until the first of them springs its trap, and then ends them all.
func (o *outage) crash(ctx context.Context, c crash) error {
	working, sprung := context.WithCancelCause(o.active)
	defer sprung(nil)
	var trapped sync.Map // has the nodes whose traps have sprung
	for _, node := range o.nodes {
		if err := o.disks.HoldWrites(node); err != nil {
			return err
		}
		trap := powercut.Trap{From: c.from}
		if c.maxSkip > 0 {
			trap.Skip = logUniform(o.rng, 1, c.maxSkip)
		}
		trap.Sprung = func(at powercut.Step) {
			trapped.Store(node, true)
			sprung(fmt.Errorf("%s is at the step %s", node, at))
		}
		o.disks.SetTrap(node, &trap)
		defer o.disks.SetTrap(node, nil)
	}
	if o.endDown != nil {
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
		o.noteUp()
	}
	_ = wait.Sleep(working, maxTrapWait) // the crash comes either way
	when := "between steps"
	if working.Err() != nil && o.active.Err() == nil {
		when = "as " + context.Cause(working).Error()
	}
	if !c.isCut {
		return o.kill(ctx, when)
	}
	o.endDown = o.begin(rig.PowerCut, fmt.Sprintf("%s, %s", peers.List(o.nodes), when))
	if err := o.disks.CutPower(ctx, o.rng, o.nodes...); err != nil {
		return err
	}
	for _, node := range o.nodes {
		o.checkAfterCut(node, node == o.salvaging)
	}
	return nil
}
