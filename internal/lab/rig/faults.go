package rig

import (
	"slices"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
)

// A Kind is one way of making a cluster.
type Kind string

// The kinds.
const (
	Model     Kind = "model"     // no I/O at all
	Memory    Kind = "memory"    // the real code in one process
	Processes Kind = "processes" // real processes on loopback
	Docker    Kind = "docker"    // containers
)

// A Fault is one way of disturbing a cluster.
type Fault string

// The faults.
const (
	Kill       Fault = "kill"
	Pause      Fault = "pause"
	Disconnect Fault = "disconnect" // a node is cut off from everyone
	Partition  Fault = "partition"  // nodes and clients are split into two sides
	OneWay     Fault = "one-way"    // one side hears the other, and is not heard
	Lose       Fault = "lose"       // messages
	Delay      Fault = "delay"
	Repeat     Fault = "repeat"
	Clock      Fault = "clock" // of a node or a client jumps

	Zone         Fault = "zone"         // all the nodes of a zone are killed or cut off
	Unresponsive Fault = "unresponsive" // a node gossips, but serves no request
	MissingDisk  Fault = "missing-disk" // nodes run on empty directories for a while
	SlowLink     Fault = "slow-link"    // a node's or a client's link carries few bytes, late
	Readdress    Fault = "readdress"    // nodes come back at other addresses

	Corrupt    Fault = "corrupt" // a byte changes inside a stored value
	Damage     Fault = "damage"  // of any kind, to any file
	Wipe       Fault = "wipe"
	Rollback   Fault = "rollback" // a data directory is put back from an older copy
	PowerCut   Fault = "power-cut"
	FullDisk   Fault = "full-disk"
	SlowFill   Fault = "slow-fill" // other files take a disk's room bit by bit
	FailedSync Fault = "failed-sync"

	Add     Fault = "add" // a node
	Remove  Fault = "remove"
	Replace Fault = "replace"
	Replan  Fault = "replan" // the bucket gets another plan and other quorums

	Buckets Fault = "buckets" // are made and removed
	Revoke  Fault = "revoke"  // credentials are issued and revoked
	Extreme Fault = "extreme" // a client sends extreme values within its rights
	Reshare Fault = "reshare" // objects get new dealings, and other faults are aimed at that
)

// Faults returns what this kind of cluster can do. Memory can do everything.
func (k Kind) Faults() []Fault {
	switch k {
	case Model:
		return []Fault{Kill}
	case Memory:
		return []Fault{
			Kill, Pause, Disconnect, Partition, OneWay, Lose, Delay, Repeat, Clock,
			Zone, Unresponsive, MissingDisk, SlowLink, Readdress,
			Corrupt, Damage, Wipe, Rollback, PowerCut, FullDisk, SlowFill, FailedSync,
			Add, Remove, Replace, Replan, Buckets, Revoke, Extreme, Reshare,
		}
	case Processes:
		return []Fault{Kill, Pause, Corrupt, Damage, Wipe, Rollback, Add, Remove, Replace, Replan, Reshare}
	case Docker:
		return []Fault{Kill, Pause, Disconnect, Wipe, Replan}
	}
	return nil
}

// Check returns an error unless the kind exists and can do all of the faults.
func (k Kind) Check(faults ...Fault) error {
	can := k.Faults()
	if can == nil {
		return errkind.Invalid.Errorf("there is no kind of cluster %.40q; choose model, memory, processes or docker", k)
	}
	for _, f := range faults {
		switch {
		case !slices.Contains(Memory.Faults(), f):
			return errkind.Invalid.Errorf("there is no fault %.40q; choose among %s", f, list(can))
		case !slices.Contains(can, f):
			return errkind.Invalid.Errorf("a cluster on %s cannot do the fault %s; run it on memory, or choose among %s", k, f, list(can))
		}
	}
	return nil
}

func list(faults []Fault) string {
	names := make([]string, len(faults))
	for i, f := range faults {
		names[i] = string(f)
	}
	return strings.Join(names, ", ")
}
