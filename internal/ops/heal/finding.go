package heal

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A Finding is the state of one name: its record, its object and its unfinished
// uploads. Each version is judged by itself.
type Finding struct {
	Key format.Key
	records.Snapshot
	// Err says why the record could not be read. Of the exported fields below, only
	// Margin and Lost are set then.
	Err error

	Silent  []cluster.NodeName // the replicas that did not answer
	Behind  []cluster.NodeName // those that lack the chosen value or its mark
	Corrupt []cluster.NodeName // those whose copy failed its checksum
	// Seats lists the seats, of all versions, that are not known to be whole.
	Seats []SeatFault

	// Margin is how many more failures the object survives, and negative if it
	// cannot be read now. Lost says that no node's return would change that.
	// Neither depends on the uploads; see [Finding.MarginOf] and [Finding.IsLost].
	Margin int
	Lost   bool

	uploads map[format.ID]versionHealth
	lacking map[seatOn]int64 // bytes, of the seats that are not whole or are on their way
	strays  []stray
	idle    time.Duration // since any holding of the name was last written or renewed
	// waitingForDisk lists the nodes that wait for their former disks, and take no seats meanwhile.
	waitingForDisk []cluster.NodeName
	// replicaStates has the state and floor of every replica, in the group's order. It is
	// nil if one gave none, or while the partition changes nodes.
	replicaStates []register.Reply
}

// A versionHealth is the Margin and Lost of one version.
type versionHealth struct {
	margin int
	lost   bool
}

func (f *Finding) healthOf(v *format.Version) versionHealth {
	if upload, ok := f.uploads[v.ID]; ok {
		return upload
	}
	return versionHealth{f.Margin, f.Lost}
}

// MarginOf is Margin for any one of the record's versions.
func (f *Finding) MarginOf(v *format.Version) int { return f.healthOf(v).margin }

// IsLost is Lost for any one of the record's versions. The seats of a lost version
// are neither repaired nor moved.
func (f *Finding) IsLost(v *format.Version) bool { return f.healthOf(v).lost }

// IsUpload reports whether one of the record's versions is an unfinished upload.
func (f *Finding) IsUpload(v *format.Version) bool {
	return f.Record.Current == nil || f.Record.Current.ID != v.ID
}

// SeatsOf returns the faults of one version.
func (f *Finding) SeatsOf(v *format.Version) []SeatFault {
	return slices.DeleteFunc(slices.Clone(f.Seats), func(s SeatFault) bool { return s.Version.ID != v.ID })
}

func (f *Finding) isDown(v *format.Version, seat int) bool {
	return slices.ContainsFunc(f.SeatsOf(v), func(s SeatFault) bool { return s.Seat == seat && s.Down })
}

// faultOn returns the fault of the seat that a node held at the survey, if it had one.
func (f *Finding) faultOn(v *format.Version, node cluster.NodeName) (SeatFault, bool) {
	for _, s := range f.Seats {
		if s.Version.ID == v.ID && s.Holder() == node {
			return s, true
		}
	}
	return SeatFault{}, false
}

// surviving returns the versions that are not lost.
func (f *Finding) surviving() []*format.Version {
	return slices.DeleteFunc(slices.Clone(f.Record.Versions()), f.IsLost)
}

// A SeatFault is a seat that is not whole, or whose holder does not answer.
type SeatFault struct {
	Version *format.Version
	Seat    int
	Down    bool
	// Subshares says that the holder lacks some subshares, and not just chunks of its piece.
	Subshares bool
}

// Holder returns the node that should have the seat.
func (s SeatFault) Holder() cluster.NodeName { return s.Version.Holders[s.Seat] }

// A stray is a holding that the record does not name.
type stray struct {
	node cluster.NodeName
	format.Held
}

// Exists reports whether the name has, or may have, anything to keep healthy.
func (f *Finding) Exists() bool { return f.Err != nil || len(f.Record.Versions()) > 0 }

// HasObject reports whether the name has, or may have, an object, and not just uploads.
func (f *Finding) HasObject() bool { return f.Err != nil || f.Record.Current != nil }

// Healthy reports whether all replicas hold the record, marked, and all seats
// are whole but those of lost uploads.
func (f *Finding) Healthy() bool {
	return f.ObjectHealthy() && !slices.ContainsFunc(f.Seats, f.faultCounts)
}

// faultCounts reports whether a fault makes the name unhealthy. That of a lost upload does not.
func (f *Finding) faultCounts(s SeatFault) bool {
	return !f.IsUpload(s.Version) || !f.IsLost(s.Version)
}

// ObjectHealthy is Healthy without regard to any upload.
func (f *Finding) ObjectHealthy() bool {
	ofObject := func(s SeatFault) bool { return !f.IsUpload(s.Version) }
	return f.Err == nil && f.faultyReplicas() == 0 && !slices.ContainsFunc(f.Seats, ofObject)
}

func (f *Finding) faultyReplicas() int { return len(f.Silent) + len(f.Behind) + len(f.Corrupt) }

// Repairable reports whether a node that answers lacks a replica or a seat, even if
// the seat is of a lost version.
func (f *Finding) Repairable() bool {
	return len(f.Behind)+len(f.Corrupt) > 0 || slices.ContainsFunc(f.Seats, func(s SeatFault) bool { return !s.Down })
}

// Tally counts the finding's object and its uploads.
func (f *Finding) Tally() wire.Tally {
	if !f.Exists() {
		return wire.Tally{}
	}
	uploads := f.Record.Uploads()
	t := wire.Tally{Replicas: int64(f.faultyReplicas()), Uploads: uploads.Count, UploadBytes: uploads.Bytes}
	for _, s := range f.Seats {
		if f.faultCounts(s) {
			t.Seats++
		}
	}
	for _, v := range f.Record.Pending {
		if f.IsLost(v) {
			t.LostUploads++
		}
	}
	for _, v := range f.surviving() {
		if isExposed(f.Map, v) || hasDestroyedHolder(f.Map, v) {
			t.Exposed++
		}
	}
	if !f.HasObject() {
		return t
	}
	t.Objects = 1
	t.Margin = f.Margin
	if !f.Lost && f.isOffPlan(f.Record.Current) {
		t.OffPlan = 1
	}
	if f.Margin < 0 {
		t.Lost = 1
	} else if !f.ObjectHealthy() {
		t.Degraded = 1
	}
	return t
}

// Loss says what a lost object lacks.
func (f *Finding) Loss() string { return f.LossOf(f.Record.Current) }

// LossOf says what any lost version lacks.
func (f *Finding) LossOf(v *format.Version) string {
	faulty := map[cluster.NodeName]bool{}
	for _, s := range f.SeatsOf(v) {
		faulty[s.Holder()] = true
	}
	return fmt.Sprintf("it needs %d of its %d seats, and those on %s are missing or damaged",
		v.Need(), len(v.Holders), peers.List(slices.Collect(maps.Keys(faulty))))
}

// A seatOn names the one seat of a version that a node holds or is getting.
type seatOn struct {
	version format.ID
	node    cluster.NodeName
}

// lackingBytes returns about what a node must store to have all of a version's seat.
func (f *Finding) lackingBytes(v *format.Version, seat int, node cluster.NodeName) int64 {
	if bytes, begun := f.lacking[seatOn{v.ID, node}]; begun {
		return bytes
	}
	return v.SeatBytes(seat)
}

// repairBytes is lackingBytes, but at least 1, so that a full node has room for no repair.
func (f *Finding) repairBytes(v *format.Version, seat int, node cluster.NodeName) int64 {
	return max(f.lackingBytes(v, seat, node), 1)
}
