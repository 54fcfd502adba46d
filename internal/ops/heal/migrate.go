package heal

import (
	"context"
	"iter"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// What a client sees of a migration. The stewards do the work; see migrate_sweep.go.

// ErrReplanned ends the wait for a migration whose bucket was given yet another plan.
var ErrReplanned = errkind.Condition.Errorf("the bucket's plan was changed again meanwhile, and the nodes go on to that one; strew bucket set follows them")

// A Migration is told how the stewards get on with a bucket. Its fields are optional.
type Migration struct {
	// Work is what there was to migrate when the plan was set. Without it, the progress
	// leaves out what the stewards have done before anyone looked.
	Work MigrationProgress

	Progress func(MigrationProgress)
	Failed   func(format.Name, error)
	Waiting  func(why string) // whenever they begin to wait for room
}

// MigrationProgress counts what there is to migrate, and what has been.
type MigrationProgress struct {
	Objects, ObjectsDone int
	Bytes, BytesDone     int64 // to be written to holders
	Failed               int
}

// needsMigration reports whether a version, which may be nil, has yet to follow pl. One
// of another scheme never can. Only a faulty client writes such, as a bucket keeps its scheme.
func needsMigration(v *format.Version, pl plan.Plan) bool {
	return v != nil && v.Scheme == pl.Scheme && v.Plan(pl) != pl
}

// migrationBytes returns about how much must be written to make v follow pl.
func migrationBytes(v *format.Version, pl plan.Plan) int64 {
	if pl.Scheme == plan.Share {
		return int64(pl.Overhead()) * (v.Size + repair.DigestBytes)
	}
	pieces := pl.N
	if objects.KeepsParts(v, pl) {
		pieces -= len(v.Holders)
	}
	pieceBytes := (v.Size + int64(pl.M) - 1) / int64(pl.M)
	return int64(pieces) * pieceBytes
}

// Estimate counts the objects that do not follow pl, and the bytes that it would take.
func Estimate(ctx context.Context, p *peers.Peers, b *cluster.Bucket, pl plan.Plan) (work MigrationProgress, err error) {
	for listed, err := range records.List(ctx, p, b.ID, "", "", 0) {
		if err != nil {
			return work, err
		}
		switch v := listed.Record.Current; {
		case v == nil:
		case needsMigration(v, pl):
			work.Objects++
			work.Bytes += migrationBytes(v, pl)
		case pl.Scheme == plan.Replicate && pl.Replicas > b.Plan.Replicas:
			work.Objects++
			work.Bytes += v.Size * int64(pl.Replicas-b.Plan.Replicas)
		}
	}
	return work, nil
}

// OffPlan yields the finding of each object that does not follow its bucket's plan.
func OffPlan(ctx context.Context, p *peers.Peers, b *cluster.Bucket) iter.Seq2[*Finding, error] {
	return func(yield func(*Finding, error) bool) {
		for listed, err := range records.List(ctx, p, b.ID, "", "", 0) {
			if err != nil {
				yield(nil, err)
				return
			}
			if !needsMigration(listed.Record.Current, b.Plan) {
				continue
			}
			f, err := FindingOf(ctx, p, format.Key{Bucket: b.ID, Name: listed.Name}, false)
			if err == nil && !needsMigration(f.Record.Current, b.Plan) {
				continue
			}
			if !yield(f, err) || err != nil {
				return
			}
		}
	}
}
