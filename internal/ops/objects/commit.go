package objects

import (
	"cmp"
	"context"
	"time"

	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
)

// commit writes the record that names the new version. This is where a store takes
// effect: at the moment when w replicas have accepted what nextContent returned.
func (a *storeAttempt) commit(ctx context.Context, replicas int) (records.Outcome, error) {
	change := func(now records.Snapshot) (*register.Content, error) { return a.nextContent(ctx, now) }
	valueBytes := len(a.writer.Body)
	if valueBytes == 0 {
		return records.Write(ctx, a.peers, a.key, change)
	}

	// Under replicate the record carries the value to every replica, so it waits
	// for room on the link as a segment does.
	transfer, err := a.peers.Admit(ctx, peers.Sending, replicas, int64(replicas*valueBytes))
	if err != nil {
		return records.Outcome{}, err
	}
	outcome, err := records.Write(ctx, a.peers, a.key, change)
	var answered time.Time // zero after a failure, which says nothing of the link
	if err == nil {
		answered = time.Now()
	}
	transfer.Done(answered)
	return outcome, err
}

// nextContent is the commit's [records.Change]. It runs between prepare and accept.
// If another write of this name gets in between, the accept is refused and it runs
// again. So the condition and the fence that it checks still hold if the accept succeeds.
func (a *storeAttempt) nextContent(ctx context.Context, now records.Snapshot) (*register.Content, error) {
	if err := CheckWritable(now.Bucket); err != nil {
		return nil, err
	}
	version, replaced := a.writer.Version, now.Record.Current
	if a.options.Metadata != nil {
		version.Metadata = a.options.Metadata(now.Bucket)
	}
	metadataErr := CheckMetadata(version.Metadata)
	conditionErr := a.options.If.check(replaced)
	if err := cmp.Or(metadataErr, conditionErr); err != nil {
		return nil, err
	}

	// Wait until ack seats are on disk, under a lease above the register's fence.
	if err := a.writer.Confirm(ctx, now); err != nil {
		return nil, err
	}

	// A migration may have passed this name already, and no digest shows a plan.
	version.OffPlan = OffPlan(now, version)

	// The same write fences the replaced version's lease, so that its seats can be collected.
	now.Record.Current = version
	return now.Record.Content(a.writer.Body, replaced), nil
}
