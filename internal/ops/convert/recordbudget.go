package convert

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/ops/records"
)

const (
	// maxRecordReads bounds the records whose size is not known yet, or that wait for room.
	// A full request is read in eight round trips, fewer than its resharing takes.
	maxRecordReads = 32
	// recordBudgetBytes bounds the records of the running conversions, as they are stored.
	// A conversion holds several copies. There is room for a dozen full requests of small
	// objects, or for some thirty objects of 10,000 parts.
	recordBudgetBytes = 16 << 20
	// conversionBytes is charged besides the record, for what every conversion holds.
	conversionBytes = 4 << 10
)

// A recordBudget bounds the records that a node holds for its conversions. It is apart from
// the budget for pieces, because a conversion waits for that one while it holds its record.
type recordBudget struct {
	reads *semaphore.Weighted // of maxRecordReads
	bytes *semaphore.Weighted // of recordBudgetBytes
}

func newRecordBudget() recordBudget {
	return recordBudget{reads: semaphore.NewWeighted(maxRecordReads), bytes: semaphore.NewWeighted(recordBudgetBytes)}
}

// admit calls read, and waits until there is room for the record. Unless it fails, the
// caller must call release once it is done with the record.
func (b recordBudget) admit(ctx context.Context, read func() (records.Snapshot, error)) (now records.Snapshot, release func(), err error) {
	if err := b.reads.Acquire(ctx, 1); err != nil {
		return records.Snapshot{}, nil, err
	}
	defer b.reads.Release(1)
	if now, err = read(); err != nil {
		return records.Snapshot{}, nil, err
	}
	bytes := int64(conversionBytes + len(now.Value.Record) + len(now.Value.Body))
	if err := b.bytes.Acquire(ctx, bytes); err != nil {
		return records.Snapshot{}, nil, err
	}
	return now, func() { b.bytes.Release(bytes) }, nil
}
