package heal

import (
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A Steward is a node's background repair. It looks after the partitions of which
// its node is the first live replica. Two stewards of one partition only waste work.
// The node calls [Steward.Sweep] in a loop.
type Steward struct {
	Peers *peers.Peers
	Self  cluster.NodeName
	Alive func(cluster.NodeName) bool
	// Busy reports whether the node is serving clients, to whom the steward gives way.
	Busy func() bool
	// Wake has the node call Sweep soon.
	Wake func()
	// Lease is how long an upload may be silent before it is aborted. It is also the
	// time between seeing a tombstone and raising the floor above it.
	Lease time.Duration
	// Interval is the time between sweeps.
	Interval time.Duration
	Log      *slog.Logger

	mu      sync.Mutex // guards buckets and every bucketState in it
	buckets map[cluster.BucketID]*bucketState
	slots   chan struct{} // a semaphore, with one element for each running sweep

	repairing  atomic.Int32  // the sweeps that are at their repairs, for which conversions wait
	converting chan struct{} // a semaphore for one batch of conversions
	pacer      pacer
}

// A bucketState is what a steward remembers of one bucket between sweeps. None of
// it needs to survive a restart.
type bucketState struct {
	partitions [cluster.Partitions]partitionState
	// The cursors of the two overflow queues; see [overflowQueue].
	repairsCursor, garbageCursor format.Name

	conversion conversionState

	// incompleteSweeps counts the latest sweeps in a row that could not look at all
	// of the steward's partitions. incompleteErr says why the last one could not.
	incompleteSweeps int
	incompleteErr    error

	running    bool
	surveyed   bool // the last sweep ran a survey
	progressed bool // the last sweep got something done, so there may be more to do

	// The next sweep is due at pausedUntil, or as soon as the map's epoch is no
	// longer the one under which the last sweep began.
	pausedUntil time.Time
	epoch       cluster.Epoch
}

// A partitionState is what a steward remembers of one partition between sweeps.
type partitionState struct {
	examined bool // a poll or a survey has filled in tally
	tally    wire.Tally
	// settledLayout is 1 + the layout that the seats were last seen to follow, or 0
	// if they have not been seen to follow any.
	settledLayout uint64
	// settledFormat is the map's format at that time. A later one asks more of a removal.
	settledFormat cluster.Format
	// migratedEpoch is that of the map under which a survey saw no object off the plan, or 0.
	migratedEpoch cluster.Epoch
	// unconverted says that the last survey left work for step 6, which digests may not show.
	unconverted bool

	unrepaired unrepaired
	failing    bool // some repair failed in the last sweep that surveyed it

	// A partition that cannot be repaired must not be surveyed in every sweep. While
	// its polls have this fingerprint, the next survey waits until nextSurvey.
	fingerprint fingerprint
	nextSurvey  time.Time
	backoff     time.Duration

	refresh refreshState

	// pendingFloor is above the vacant states that a survey saw at floorNoted. The
	// replicas' floors are raised to it one lease later; see tombstones.go.
	pendingFloor register.Ballot
	floorNoted   time.Time
}

// settledUnder reports whether the partition's seats were seen to follow m's layout.
func (ps *partitionState) settledUnder(m *cluster.Map) bool {
	return ps.settledLayout == 1+m.Layout && ps.settledFormat == m.Format
}

func (ps *partitionState) markSettledUnder(m *cluster.Map) {
	ps.settledLayout = 1 + m.Layout
	ps.settledFormat = m.Format
}

// unrepaired is what a sweep could not repair in one partition.
type unrepaired struct {
	obstacles wire.Obstacles
	// stuck counts the names that need a new dealing, and stuckUploads those among
	// them where only uploads do.
	stuck, stuckUploads int64
	dealingFailed       bool // the nodes were asked for a new dealing, in vain
}

// incompleteSweepsToReport is how many sweeps in a row must be incomplete for status
// to say so. A change of the map or a restart cuts fewer short.
const incompleteSweepsToReport = 3

// Status returns what the last sweep of a bucket found.
func (s *Steward) Status(m *cluster.Map, bucket cluster.BucketID) (status wire.BucketStatus) {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := s.buckets[bucket]
	if state == nil {
		return status
	}
	if state.incompleteSweeps >= incompleteSweepsToReport {
		text := fmt.Sprintf("%s cannot look over its partitions: %v", s.Self, state.incompleteErr)
		status.Obstacles.Add(wire.Obstacle{Cause: wire.Unsurveyed, Count: 1, Text: text, HoldsChange: m.Moving()})
	}
	state.conversion.report(m, &status)
	for i := range state.partitions {
		ps := &state.partitions[i]
		if !ps.examined {
			continue
		}
		status.Examined.Add(cluster.Partition(i))
		status.Tally.Add(ps.tally)
		status.Tally.Add(wire.Tally{Stuck: ps.unrepaired.stuck, StuckUploads: ps.unrepaired.stuckUploads})
		status.Obstacles.Add(ps.unrepaired.obstacles...)
		if ps.settledUnder(m) {
			status.Settled.Add(cluster.Partition(i))
		}
		if ps.migratedEpoch == m.Epoch {
			status.Migrated.Add(cluster.Partition(i))
		}
	}
	return status
}
