package memory

import (
	"github.com/strew/strew/internal/lab/powercut"
	"github.com/strew/strew/internal/model/cluster"
)

// HoldWrites has a node's disk keep nothing for certain that is not synced, until CutPower.
func (c *Cluster) HoldWrites(name cluster.NodeName) error { return c.disk(name).cache.Hold() }

// SetTrap ends a node's process, or its next one, at a step of its work on the disk.
// Kill or CutPower must follow before the node can start again. nil removes the trap.
func (c *Cluster) SetTrap(name cluster.NodeName, trap *powercut.Trap) {
	d := c.disk(name)
	if trap == nil {
		d.cache.SetTrap(nil)
		return
	}
	ending := *trap
	ending.Sprung = func(at powercut.Step) {
		d.user.Load().end()
		trap.Sprung(at)
	}
	d.cache.SetTrap(&ending)
}
