package memory

import (
	"math/rand/v2"

	"github.com/strew/strew/internal/lab/powercut"
	"github.com/strew/strew/internal/model/cluster"
)

// HoldWrites has a node's disk keep nothing for certain that is not synced, until CutPower.
// It waits for a start that is under way, which a trap would otherwise fail.
func (c *Cluster) HoldWrites(name cluster.NodeName) error {
	return c.with(name, func(m *member) error {
		if wasHeld := m.disk.held.Swap(true); !wasHeld {
			m.disk.committed.Store(0)
		}
		return m.disk.cache.Hold()
	})
}

// Committed returns the progress of the last commit that a node's store has seen finish
// since HoldWrites, or zero.
func (c *Cluster) Committed(name cluster.NodeName) uint64 { return c.disk(name).committed.Load() }

func (d *simDisk) cut(rng *rand.Rand) error {
	d.held.Store(false)
	return d.cache.Cut(rng)
}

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
