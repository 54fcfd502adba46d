package heal

import (
	"context"
	"iter"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// maxRechecks bounds how often Check looks again at a name that keeps changing.
const maxRechecks = 2

// Check has every seat and replica under a prefix reread, and yields a finding
// for each name with an object or an upload, in byte order.
func Check(ctx context.Context, p *peers.Peers, bucket cluster.BucketID, prefix string) iter.Seq2[*Finding, error] {
	return func(yield func(*Finding, error) bool) {
		survey := Survey{Bucket: bucket, Prefix: prefix, Partitions: cluster.AllPartitions(), Deep: true}
		for f, err := range survey.Findings(ctx, p) {
			if err == nil {
				f, err = recheck(ctx, p, f)
			}
			if err != nil {
				yield(f, err)
				return
			}
			if !f.Exists() {
				continue
			}
			if !yield(f, nil) {
				return
			}
		}
	}
}

// recheck looks again at a finding that shows damage, and returns the latest. The
// nodes' pages are of different moments, so a write that was under way looks like
// damage. Real damage looks the same twice.
func recheck(ctx context.Context, p *peers.Peers, f *Finding) (*Finding, error) {
	for range maxRechecks {
		if !f.Exists() || !f.Repairable() {
			break
		}
		again, err := FindingOf(ctx, p, f.Key, true)
		if err != nil || sameTrouble(f, again) {
			return again, err
		}
		f = again
	}
	return f, nil
}

// sameTrouble reports whether two findings of a name have the same record and the same tally.
func sameTrouble(f, g *Finding) bool {
	return string(f.Value.Record) == string(g.Value.Record) && f.Tally() == g.Tally()
}
