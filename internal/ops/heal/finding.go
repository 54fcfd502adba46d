// Package heal finds what keeps objects from being healthy, and mends it. A
// client runs it for check and repair, and each node runs it in the background
// for the partitions of which it is the steward.
//
// A survey only suggests work. Every action establishes its own premises, by a
// quorum read, a conditional write or a fence, so that one which is late,
// repeated or racing another does no harm.
package heal

import (
	"math"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
)

// A Finding is the state of one name: its record, its object and its unfinished
// uploads. Each version is judged by itself.
type Finding struct {
	Key format.Key
	records.Snapshot
	// Err says why the record could not be read. Nothing below is set then.
	Err error

	// The replicas that did not answer, that lack the chosen value or its mark,
	// and whose copy failed its checksum.
	Silent, Behind, Forgetful []cluster.NodeName
	// Seats lists those of all versions that are not known to be whole.
	Seats []SeatFault

	// Margin is how many more failures the object survives, and negative if it
	// cannot be read now. Lost says that no node's return would change that.
	// Neither depends on the uploads; see [Finding.MarginOf] and [Finding.IsLost].
	Margin int
	Lost   bool

	uploads map[format.ID]versionHealth
	lacking map[seatOn]int64   // bytes, of the seats that are not whole or are on their way
	waiting []cluster.NodeName // for their disks, and taking no seats meanwhile
	strays  []stray
	votes   []register.Reply // of all the replicas, or nil if one gave none
}

// A versionHealth is the Margin and Lost of one version.
type versionHealth struct {
	margin int
	lost   bool
}

func (f *Finding) verdictOf(v *format.Version) versionHealth {
	if upload, ok := f.uploads[v.ID]; ok {
		return upload
	}
	return versionHealth{f.Margin, f.Lost}
}

// MarginOf is Margin for any one of the record's versions.
func (f *Finding) MarginOf(v *format.Version) int { return f.verdictOf(v).margin }

// IsLost is Lost for any one of the record's versions. Nothing mends or moves
// the seats of one that is.
func (f *Finding) IsLost(v *format.Version) bool { return f.verdictOf(v).lost }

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

// surviving returns the versions that are not lost.
func (f *Finding) surviving() []*format.Version {
	return slices.DeleteFunc(slices.Clone(f.Record.Versions()), f.IsLost)
}

// A SeatFault is a seat that is not whole, or whose holder does not answer.
type SeatFault struct {
	Version *format.Version
	Seat    int
	Down    bool
	// Subshares says that the holder lacks some of those, and not just of its piece.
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
	counts := func(s SeatFault) bool { return !f.IsUpload(s.Version) || !f.IsLost(s.Version) }
	return f.ObjectHealthy() && !slices.ContainsFunc(f.Seats, counts)
}

// ObjectHealthy is Healthy without regard to any upload.
func (f *Finding) ObjectHealthy() bool {
	ofObject := func(s SeatFault) bool { return !f.IsUpload(s.Version) }
	return f.Err == nil && f.faultyReplicas() == 0 && !slices.ContainsFunc(f.Seats, ofObject)
}

func (f *Finding) faultyReplicas() int { return len(f.Silent) + len(f.Behind) + len(f.Forgetful) }

// Repairable reports whether something is amiss on a node that answers, be it
// with a version that is lost.
func (f *Finding) Repairable() bool {
	return len(f.Behind)+len(f.Forgetful) > 0 || slices.ContainsFunc(f.Seats, func(s SeatFault) bool { return !s.Down })
}

// Tally counts the finding's object and its uploads.
func (f *Finding) Tally() wire.Tally {
	if !f.Exists() {
		return wire.Tally{}
	}
	uploads := f.Record.Uploads()
	t := wire.Tally{Replicas: int64(f.faultyReplicas()), Uploads: uploads.Count, UploadBytes: uploads.Bytes}
	for _, s := range f.Seats {
		if !f.IsUpload(s.Version) || !f.IsLost(s.Version) {
			t.Seats++
		}
	}
	for _, v := range f.Record.Pending {
		if f.IsLost(v) {
			t.LostUploads++
		}
	}
	if !f.HasObject() {
		return t
	}
	t.Objects, t.Margin = 1, f.Margin
	if f.Margin < 0 {
		t.Lost = 1
	} else if !f.ObjectHealthy() {
		t.Degraded = 1
	}
	return t
}

// assessReplicas compares the replicas' states. While a partition changes nodes
// its old group is the one that counts, as the new one is still being filled.
func (f *Finding) assessReplicas(batch *records.MergedPage, row records.Row) {
	group, states := batch.States(row)
	quorums := group.Config[len(group.Config)-1]
	partition := row.Name.Partition()
	var top register.State
	for _, i := range quorums.Members {
		if states[i] != nil {
			top = register.Merge(top, *states[i])
		}
	}
	for _, i := range quorums.Members {
		node, state := group.Nodes[i], states[i]
		switch {
		case !batch.Answers(node, partition):
			f.Silent = append(f.Silent, node)
			continue
		case state == nil:
			f.Forgetful = append(f.Forgetful, node)
			continue
		}
		floor := batch.Replies[node].Page.Floors[partition]
		dropped := state.Empty() && top.Vacant() && top.Chosen && top.Ceiling().Less(floor)
		if !top.Empty() && !dropped && (state.Accepted != top.Accepted || !state.Chosen) {
			f.Behind = append(f.Behind, node)
		}
		f.votes = append(f.votes, register.Reply{State: *state, Floor: floor})
	}
	if len(f.votes) < len(group.Nodes) || len(group.Config) > 1 {
		f.votes = nil
	}
	f.Margin = len(quorums.Members) - len(f.Silent) - len(f.Forgetful) - quorums.R
}

// A inventory is what the holders have of one version: by seat, the chunks that are
// missing or damaged, or whether the holder did not answer.
type inventory struct {
	v    *format.Version
	down []bool
	gaps []map[format.Holding]gap
}

// A gap is what one holding lacks: everything, or the chunks listed, or, if
// there is no list, some that are not known.
type gap struct {
	all    bool
	chunks []uint32
}

// inventoryOf reads a version's stock off the holders' counts of their chunks.
func inventoryOf(batch *records.MergedPage, row records.Row, v *format.Version) inventory {
	s := inventory{v: v, down: make([]bool, len(v.Holders)), gaps: make([]map[format.Holding]gap, len(v.Holders))}
	for seat, node := range v.Holders {
		if s.down[seat] = batch.Replies[node] == nil; s.down[seat] {
			continue
		}
		held := heldChunks(row.Entries[node])
		for _, span := range v.Seat(seat) {
			if held[span.Holding] < span.Count {
				s.note(span.Holding, gap{all: held[span.Holding] == 0})
			}
		}
		// The seat may be whole on the disk that the node is waiting for.
		if len(s.gaps[seat]) > 0 && batch.Replies[node].Page.Waiting {
			s.down[seat], s.gaps[seat] = true, nil
		}
	}
	return s
}

// heldChunks counts the chunks in each holding of an entry, which may be nil.
func heldChunks(entry *format.Entry) map[format.Holding]uint32 {
	held := map[format.Holding]uint32{}
	if entry != nil {
		for _, h := range entry.Holdings {
			held[h.Holding] = h.Chunks
		}
	}
	return held
}

func (s inventory) note(h format.Holding, g gap) {
	if s.gaps[h.Seat] == nil {
		s.gaps[h.Seat] = map[format.Holding]gap{}
	}
	s.gaps[h.Seat][h] = g
}

// margin returns how many more holders may fail with the version still readable,
// were those that are down to come back whole, or not to. Chunks that are not
// known count the same way.
func (s inventory) margin(hopeful bool) int {
	v, sharing := s.v, s.v.Sharing()
	// lacks returns what a holding lacks, in known chunks or altogether.
	lacks := func(h format.Holding) (chunks []uint32, all bool) {
		g, short := s.gaps[h.Seat][h]
		unknown := s.down[h.Seat] || short && g.chunks == nil
		return g.chunks, g.all || unknown && !hopeful
	}

	whole, points := 0, map[int]bool{}
	for seat := range v.Holders {
		chunks, all := lacks(v.Subshares(seat).Holding)
		for i, point := range sharing.Block(seat) {
			if !all && !slices.Contains(chunks, uint32(i)) {
				points[int(point)] = true
			}
		}
		if !all && chunks == nil {
			whole++
		}
	}
	margin := whole - v.Threshold
	if len(points) >= sharing.Sigma() {
		margin = max(margin, 0)
	}

	for _, part := range v.Parts {
		have, worst, lacking := 0, 0, map[uint32]int{}
		for seat := range v.Holders {
			if chunks, all := lacks(v.Piece(seat, part).Holding); !all {
				have++
				for _, group := range chunks {
					lacking[group]++
					worst = max(worst, lacking[group])
				}
			}
		}
		margin = min(margin, have-worst-v.M)
	}
	return margin
}

// assessSeats notes a version's faults, and judges it by its seats alone.
func (f *Finding) assessSeats(s inventory) versionHealth {
	if len(s.v.Holders) == 0 {
		return versionHealth{margin: math.MaxInt}
	}
	before := len(f.Seats)
	for seat := range s.v.Holders {
		if s.down[seat] || len(s.gaps[seat]) > 0 {
			_, subshares := s.gaps[seat][s.v.Subshares(seat).Holding]
			f.Seats = append(f.Seats, SeatFault{Version: s.v, Seat: seat, Down: s.down[seat], Subshares: subshares})
		}
	}
	if len(f.Seats) == before {
		return versionHealth{margin: len(s.v.Holders) - s.v.Need()}
	}
	margin := s.margin(false)
	for seat, holder := range s.v.Holders {
		if !f.Map.MayAnswer(holder) {
			s.down[seat] = false // it will not return
			for _, span := range s.v.Seat(seat) {
				s.note(span.Holding, gap{all: true})
			}
		}
	}
	return versionHealth{margin, s.margin(true) < 0}
}

// assessStrays leaves out what former holders have of an upload that cannot be
// read, which may be all that is left of it.
func (f *Finding) assessStrays(row records.Row) {
	needed := map[format.ID]bool{}
	for _, v := range f.Record.Pending {
		if f.MarginOf(v) < 0 && len(v.Holders) > 0 {
			for _, span := range v.Seat(0) {
				needed[span.Holding.ID] = true
			}
		}
	}
	naming := f.Record.Index()
	for node, entry := range row.Entries {
		for _, held := range entry.Holdings {
			if !needed[held.Holding.ID] && naming(node, held.Holding) == nil {
				f.strays = append(f.strays, stray{node, held})
			}
		}
	}
}
