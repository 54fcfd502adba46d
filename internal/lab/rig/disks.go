package rig

import (
	"context"

	"github.com/strew/strew/internal/model/cluster"
)

// Disks can fail beneath a running node.
type Disks interface {
	// HoldWrites has a node's disk keep nothing that is not synced, until CutPower.
	HoldWrites(node cluster.NodeName) error
	// CutPower kills the nodes at one instant, and drops the writes that are held.
	CutPower(ctx context.Context, nodes ...cluster.NodeName) error
	// FillDisk leaves no room on a node's disk, until free is called.
	FillDisk(node cluster.NodeName) (free func())
	// FailSyncs fails every sync of a node's disk, until restore is called.
	FailSyncs(node cluster.NodeName) (restore func())
}
