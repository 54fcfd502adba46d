package safety

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// checkConversionsEnd wants the healed cluster to finish all resharing and recoding by
// itself. It then ends any schedule of refreshes, so that the cluster can come to rest.
func (r *run) checkConversionsEnd(ctx context.Context) {
	if r.hasProblems() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, r.Settle)
	defer cancel()
	healed := time.Now()
	if err := eventually(ctx, func() error { return r.findUnconverted(ctx, healed) }); err != nil {
		r.problem("the nodes have left work undone: %v", err)
		return
	}
	for _, b := range r.watcher.Map().Buckets {
		if b.RefreshSeconds == 0 {
			continue
		}
		if err := eventually(ctx, func() error { return r.setRefresh(ctx, b.Name, 0) }); err != nil {
			r.problem("the map cannot be changed although no fault lasts: %v", err)
		}
	}
}

// findUnconverted returns the first work that is left, counting the refreshes that were due by some time.
func (r *run) findUnconverted(ctx context.Context, dueBy time.Time) error {
	r.watcher.Refresh(ctx, r.watcher.Map())
	m := r.watcher.Map()
	for _, b := range checkedBuckets(m) {
		if b.Migrating {
			return fmt.Errorf("bucket %s is still migrating", b.Name)
		}
		survey := heal.Survey{Bucket: b.ID, Partitions: cluster.AllPartitions()}
		for f, err := range survey.Findings(ctx, r.watcher) {
			if err != nil {
				return err
			}
			if f.Err != nil {
				return f.Err
			}
			for _, v := range f.Record.Versions() {
				if err := checkConverted(m, &b, f, v, dueBy); err != nil {
					return fmt.Errorf("%q in %s: %w", f.Key.Name, b.Name, err)
				}
			}
		}
	}
	return nil
}

// checkConverted returns what the nodes have yet to do to a version.
func checkConverted(m *cluster.Map, b *cluster.Bucket, f *heal.Finding, v *format.Version, dueBy time.Time) error {
	what, isUpload := "its object", f.IsUpload(v)
	if isUpload {
		what = "an upload"
	}
	hasLeft := func(p format.Placement) bool { return !m.IsActive(p.Node) }
	refresh := time.Duration(b.RefreshSeconds) * time.Second
	dealt := time.Unix(0, cmp.Or(v.Reshared, v.Modified))
	switch {
	case v.Scheme == plan.Replicate, isUpload && f.IsLost(v):
		return nil
	case v.Exposed || slices.ContainsFunc(v.Former, hasLeft):
		return fmt.Errorf("%s keeps a dealing of which a removed node had a seat (former holders %v, marked %t)", what, v.Former, v.Exposed)
	case v.OffPlan:
		return errors.New(what + " is marked as off its bucket's plan")
	case isUpload: // it holds up no migration, and is brought to the plan when it is completed
		return nil
	case v.Plan(b.Plan) != b.Plan:
		return fmt.Errorf("its object has the plan %s, and not %s", Describe(v.Plan(b.Plan)), Describe(b.Plan))
	case refresh > 0 && dealt.Add(refresh).Before(dueBy):
		return fmt.Errorf("its object's dealing is %s old, and was due for a refresh after %s", time.Since(dealt), refresh)
	}
	return nil
}

// checkCollecting wants every holding that no record names to go.
func (r *run) checkCollecting(ctx context.Context) error {
	err := eventually(ctx, func() error {
		versions, err := r.surveyVersions(ctx)
		if err != nil {
			return err
		}
		m := r.watcher.Map()
		for _, b := range checkedBuckets(m) {
			for _, node := range activeNames(m) {
				if err := r.findGarbage(ctx, m, b, node, versions); err != nil {
					return fmt.Errorf("%s: %w", node, err)
				}
			}
		}
		return nil
	})
	if err != nil {
		r.problem("what no record names has not been collected: %v", err)
	}
	return nil
}

// findGarbage returns an error if a node has a holding in a bucket that none of the versions wants there.
func (r *run) findGarbage(ctx context.Context, m *cluster.Map, b cluster.Bucket, node cluster.NodeName, versions namedVersions) error {
	query := format.Query{Bucket: b.ID, Holdings: cluster.AllPartitions()}
	for {
		reply, err := peers.Call(ctx, r.watcher, node, wire.Scan, m.Epoch, &query)
		if err != nil {
			return err
		}
		for _, e := range reply.Page.Entries {
			record := format.Record{Pending: versions[format.Key{Bucket: b.ID, Name: e.Name}]}
			for _, held := range e.Holdings {
				if record.Naming(node, held.Holding) == nil {
					return fmt.Errorf("it keeps %+v of %q in %s", held, e.Name, b.Name)
				}
			}
		}
		if query.After = reply.Page.Through; len(query.After) == 0 {
			return nil
		}
	}
}
