package heal

import (
	"context"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A Health is the state of one bucket's objects.
type Health struct {
	wire.Tally
	// Unreadable counts the partitions for which too few replicas answer.
	Unreadable int
	// Partial says that the survey ended before it had seen all the troubled
	// partitions. The tally then has all objects, but not all their faults.
	Partial bool
}

// HealthOf tallies a bucket. Where all is well that takes one request to each node.
// Other partitions are surveyed for as long as the context surveying lasts, whose
// end makes the result partial and is no error.
func HealthOf(ctx, surveying context.Context, p *peers.Peers, bucket cluster.BucketID) (h Health, err error) {
	all := cluster.AllPartitions()
	poll, err := takePoll(ctx, p, bucket, all)
	if err != nil {
		return h, err
	}
	unreadable := poll.unreadable(all)
	h.Unreadable = unreadable.Len()
	survey := Survey{Bucket: bucket}
	var polled wire.Tally // of the whole bucket, by the digests alone
	for partition := range all.All() {
		readable := !unreadable.Has(partition)
		tally := poll.tally(partition, readable)
		polled.Add(tally)
		// During a migration, the bucket's plan does not tell an object's margin.
		if readable && (!poll.agreed(partition) || poll.bucket.Migrating) {
			survey.Partitions.Add(partition)
		} else {
			h.Add(tally)
		}
	}
	if survey.Partitions.Empty() {
		return h, nil
	}
	for f, err := range survey.Findings(surveying, p) {
		if err != nil {
			h.completeFrom(polled)
			break
		}
		h.Add(f.Tally())
	}
	return h, context.Cause(ctx)
}

// completeFrom adds the objects and uploads that an unfinished survey did not reach,
// as if they were healthy.
func (h *Health) completeFrom(polled wire.Tally) {
	h.Add(wire.Tally{Objects: max(polled.Objects-h.Objects, 0), Margin: polled.Margin})
	h.Uploads = max(h.Uploads, polled.Uploads)
	h.UploadBytes = max(h.UploadBytes, polled.UploadBytes)
	h.Partial = true
}
