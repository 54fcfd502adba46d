package rig

import (
	"context"
	"math/rand/v2"

	"github.com/strew/strew/internal/lab/powercut"
	"github.com/strew/strew/internal/model/cluster"
)

// Disks can fail beneath a running node.
type Disks interface {
	// HoldWrites has a node's disk keep nothing for certain that is not synced, until
	// CutPower. That lasts through kills and starts.
	HoldWrites(node cluster.NodeName) error
	// SetTrap ends a node's process, or its next one, at a step of its work on the disk.
	// Kill or CutPower must follow before the node can start again. nil removes the trap.
	SetTrap(node cluster.NodeName, trap *powercut.Trap)
	// CutPower kills the nodes at one instant, and loses a random part of the writes that are held.
	CutPower(ctx context.Context, rng *rand.Rand, nodes ...cluster.NodeName) error
	// Committed returns the progress of the last commit that a node's store has seen finish
	// since HoldWrites, or zero.
	Committed(node cluster.NodeName) uint64
	// FillDisk leaves no room on a node's disk, until free is called.
	FillDisk(node cluster.NodeName) (free func())
	// ShareDisk puts other files on a node's disk, until free is called. With each call
	// of leave, they take all of the room but so many bytes.
	ShareDisk(node cluster.NodeName) (leave func(bytes int64), free func())
	// FailSyncs fails every sync of a node's disk, until restore is called.
	FailSyncs(node cluster.NodeName) (restore func())
}
