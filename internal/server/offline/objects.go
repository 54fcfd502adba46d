package offline

import (
	"iter"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
)

// A Found is a version that may be copied, or a name of which only a trace is left.
type Found struct {
	Key     format.Key
	Version *format.Version // nil if Err is set
	Doubt   Doubt
	// Earlier marks the second of two versions under one name, either of which
	// may be the current one.
	Earlier bool
	Err     error

	body []byte
}

var errNoRecord = errkind.Damaged.Errorf("no replica of its record is left, so it is lost unless it had been deleted")

// Unsettled returns the partitions of a bucket with too few replicas left. Names
// in them may be missing without a trace.
func (c *Cluster) Unsettled(b *cluster.Bucket) cluster.PartitionSet {
	return records.Unreadable(c.Map, b, cluster.AllPartitions(), func(node cluster.NodeName, p cluster.Partition) bool {
		return c.answers(node, b.ID, p)
	})
}

// Objects yields what a bucket has under a prefix, in byte order. It leaves out
// what is known to be deleted, or never to have been committed.
func (c *Cluster) Objects(b *cluster.Bucket, prefix string) iter.Seq2[Found, error] {
	return func(yield func(Found, error) bool) {
		cursors := make([]*cursor, len(c.dirs))
		for i, d := range c.dirs {
			cursors[i] = newCursor(d, b.ID, prefix)
		}
		for {
			name, err := nextName(cursors)
			if err != nil {
				yield(Found{}, err)
			}
			if name == "" {
				return
			}
			for _, found := range c.resolve(b, format.Key{Bucket: b.ID, Name: name}) {
				if !yield(found, nil) {
					return
				}
			}
		}
	}
}

// resolve returns what the directories have under one name: nothing if it is deleted,
// and two versions if either may be the current one.
func (c *Cluster) resolve(b *cluster.Bucket, key format.Key) (all []Found) {
	partition := key.Name.Partition()
	group := c.Map.Group(b, partition)
	e := evidence{config: group.Config, replies: make([]*register.Reply, len(group.Nodes))}
	for _, d := range c.dirs {
		reply, err := d.Step(0, key, register.Request{Op: register.Query})
		replica := slices.Index(group.Nodes, d.Node())
		switch {
		case err != nil: // a damaged copy says nothing
		case replica >= 0 && d.answers[b.ID].Has(partition):
			e.replies[replica] = &reply
		default:
			e.others = append(e.others, reply.State)
		}
	}
	candidates := e.candidates()
	if candidates[0].doubt != "" && candidates[0].Empty() {
		return []Found{{Key: key, Err: errNoRecord}}
	}
	for _, cand := range candidates {
		if record, err := format.DecodeRecord(cand.Value.Record); err != nil || record.Current != nil {
			all = append(all, Found{Key: key, Version: record.Current, Doubt: cand.doubt, Earlier: len(all) > 0, Err: err, body: cand.Value.Body})
		}
	}
	return all
}
