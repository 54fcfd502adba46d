package heal

import (
	"context"
	"hash/maphash"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/wire"
)

// Step 6 of a sweep: bring versions to their bucket's plan. That is all of a migration:
//
//  1. A new plan comes with Bucket.Migrating. If the quorums change too, the records move first.
//  2. A steward surveys each of its partitions, and queues the versions that are off the plan.
//  3. It converts them in the background, while its sweeps go on (migrate_run.go).
//  4. It reports a partition as migrated once a survey finds no object in it off the plan.
//  5. Raft's leader sees that all partitions are migrated, and clears Migrating (node/change.go).
//
// Steps 2 and 3 also serve a version that any other survey comes upon. Its OffPlan flag
// only sees to it that one does.
//
// Invariants:
//   - A report holds for one epoch of the map. So it cannot outlive its plan, even if the
//     bucket gets that plan again.
//   - The replicas that answer the survey refuse earlier epochs from then on. So a store
//     that began under an earlier plan has either been seen, or commits under the new map
//     and sets OffPlan.

// A conversionState is what a steward remembers of one bucket's conversions.
type conversionState struct {
	running bool
	cursor  format.Name // see [overflowQueue]

	// A run that gets nowhere has written records, so the partitions' fingerprints cannot
	// pace the next. That waits until notBefore, unless the conditions change.
	conditions conditions
	notBefore  time.Time
	backoff    time.Duration

	obstacles wire.Obstacles // that the last run met
	failed    bool           // some conversion of the last run failed

	objects, bytes int64 // converted since the node started
}

// The conditions of a run are the map, and the nodes that answer.
type conditions struct {
	epoch     cluster.Epoch
	answering uint64 // a hash
}

func (p poll) conditions() conditions {
	c := conditions{epoch: p.m.Epoch}
	for node := range p.replies {
		c.answering ^= maphash.Comparable(fingerprintSeed, node)
	}
	return c
}

// A conversionTurn says whether a sweep may start a run.
type conversionTurn struct {
	due bool
	// promising says that no run has been in vain under the present conditions.
	promising bool
}

// takeConversionTurn decides whether this sweep queues conversions.
func (s *sweep) takeConversionTurn(poll poll) {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := &s.published.conversion
	if state.running || s.m.Previous != nil || s.m.CheckReshares() != nil {
		return
	}
	if now := poll.conditions(); now != state.conditions || !anyUnconverted(&s.partitions) {
		state.conditions = now
		state.notBefore = time.Time{}
		state.backoff = 0
		state.obstacles = nil
		state.failed = false
	}
	s.turn = conversionTurn{due: !time.Now().Before(state.notBefore), promising: state.backoff == 0}
	s.conversions.cursor = state.cursor
}

func anyUnconverted(partitions *[cluster.Partitions]partitionState) bool {
	return slices.ContainsFunc(partitions[:], func(ps partitionState) bool { return ps.unconverted })
}

// wantsConversions reports whether a partition needs a survey that its digests do not call for.
func (s *sweep) wantsConversions(b *cluster.Bucket, ps *partitionState) bool {
	return s.turn.due && (ps.unconverted || (b.Migrating && ps.migratedEpoch != s.m.Epoch))
}

// An offPlanSurvey is the partitions in which a survey has found work for this step.
type offPlanSurvey struct {
	unconverted cluster.PartitionSet // some version is to be converted, now or later
	unmigrated  cluster.PartitionSet // some object holds up the end of a migration
}

// noteOffPlan queues a finding if one of its versions is to be converted.
func (s *sweep) noteOffPlan(ctx context.Context, f *Finding, found *offPlanSurvey) {
	if s.m.CheckReshares() != nil {
		return
	}
	p := f.Key.Name.Partition()
	if s.holdsMigration(ctx, f) {
		found.unmigrated.Add(p)
	}
	hasWork := func(v *format.Version) bool { return f.isConvertible(v) || f.hasStaleFlag(v) }
	if !slices.ContainsFunc(f.Record.Versions(), hasWork) {
		return
	}
	found.unconverted.Add(p)
	s.partitions[p].unconverted = true // even if the survey is cut short
	if s.turn.due {
		s.conversions.add(f)
	}
}

// holdsMigration reports whether a name may have an object that is off the plan, and not lost.
func (s *sweep) holdsMigration(ctx context.Context, f *Finding) bool {
	if !s.m.Bucket(s.bucket).Migrating {
		return false
	}
	if f.Err == nil && !f.isOffPlan(f.Record.Current) {
		return false
	}
	return !f.Lost || !confirmLost(ctx, s.Peers, f, f.Record.Current)
}

func (ps *partitionState) keepOffPlan(m *cluster.Map, b *cluster.Bucket, p cluster.Partition, found offPlanSurvey) {
	ps.unconverted = found.unconverted.Has(p)
	ps.migratedEpoch = 0
	if b.Migrating && m.Previous == nil && m.CheckReshares() == nil && !found.unmigrated.Has(p) {
		ps.migratedEpoch = m.Epoch
	}
}

// isOffPlan reports whether a version, which may be nil, has yet to follow its bucket's plan.
func (f *Finding) isOffPlan(v *format.Version) bool {
	return v != nil && needsMigration(v, f.Bucket.Plan)
}

// isConvertible reports whether a version is off the plan, and the nodes may change that.
// Only an uploader that has said so can go on after its parts have been recoded.
func (f *Finding) isConvertible(v *format.Version) bool {
	if !f.isOffPlan(v) || f.IsLost(v) {
		return false
	}
	return !f.IsUpload(v) || v.Recodable || objects.KeepsParts(v, f.Bucket.Plan)
}

func (f *Finding) hasStaleFlag(v *format.Version) bool { return v.OffPlan && !f.isOffPlan(v) }

// recodesSoon reports whether an object's empty seats need no repair, because it took the
// fallback and this sweep is to recode it. If that fails or is slow, the next sweep repairs it.
func (s *sweep) recodesSoon(f *Finding, v *format.Version) bool {
	if !s.turn.due || !s.turn.promising || s.m.Moving() || f.Bucket.Migrating {
		return false
	}
	return !f.IsUpload(v) && !isUrgent(f) && objects.TookFallback(f.Map, v, f.Bucket.Plan)
}

// startConversions hands the queued findings to a run, which outlasts the sweep.
func (s *sweep) startConversions(ctx context.Context) {
	if !s.turn.due {
		return
	}
	findings := s.conversions.take(maxQueued)
	s.mu.Lock()
	defer s.mu.Unlock()
	state := &s.published.conversion
	state.cursor = s.conversions.cursor
	if len(findings) == 0 {
		return
	}
	state.running = true
	s.startedRun = true
	run := &conversionRun{Steward: s.Steward, m: s.m, bucket: s.m.Bucket(s.bucket), published: s.published, repairer: newRepairer(s.Peers)}
	s.Peers.Go(func(context.Context) {
		run.convert(ctx, findings)
		run.end()
		s.Wake()
	})
}

// report adds the conversions to a bucket's status.
func (c *conversionState) report(m *cluster.Map, status *wire.BucketStatus) {
	status.Converted = c.objects
	status.ConvertedBytes = c.bytes
	if c.conditions.epoch == m.Epoch {
		status.Obstacles.Add(c.obstacles...)
	}
}
