package offline

import (
	"fmt"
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
func (r *Cluster) Unsettled(b *cluster.Bucket) cluster.PartitionSet {
	return records.Unreadable(r.Map, b, cluster.AllPartitions(), func(node cluster.NodeName, p cluster.Partition) bool {
		return r.answers(node, b.ID, p)
	})
}

// Objects yields what a bucket has under a prefix, in byte order. It leaves out
// what is known to be deleted, or never to have been committed.
func (r *Cluster) Objects(b *cluster.Bucket, prefix string) iter.Seq2[Found, error] {
	return func(yield func(Found, error) bool) {
		cursors := make([]*cursor, len(r.dirs))
		for i, d := range r.dirs {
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
			for _, found := range r.resolve(b, format.Key{Bucket: b.ID, Name: name}) {
				if !yield(found, nil) {
					return
				}
			}
		}
	}
}

// nextName takes the least name from the cursors, or returns none.
func nextName(cursors []*cursor) (least format.Name, err error) {
	for _, c := range cursors {
		name, ok := c.peek()
		if c.err != nil && c.dir.answers != nil { // it was readable when it was weighed
			return "", fmt.Errorf("%q can no longer be read; copy it to another disk: %w", c.dir.path, c.err)
		}
		if ok && (least == "" || name < least) {
			least = name
		}
	}
	for _, c := range cursors {
		if len(c.names) > 0 && c.names[0] == least {
			c.names = c.names[1:]
		}
	}
	return least, nil
}

func (r *Cluster) resolve(b *cluster.Bucket, key format.Key) (all []Found) {
	partition := key.Name.Partition()
	group := r.Map.Group(b, partition)
	e := evidence{config: group.Config, replies: make([]*register.Reply, len(group.Nodes))}
	for _, d := range r.dirs {
		reply, err := d.Step(0, key, register.Request{Op: register.Query})
		switch replica := slices.Index(group.Nodes, d.Node()); {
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
	for _, c := range candidates {
		if record, err := format.DecodeRecord(c.Value.Record); err != nil || record.Current != nil {
			all = append(all, Found{Key: key, Version: record.Current, Doubt: c.doubt, Earlier: len(all) > 0, Err: err, body: c.Value.Body})
		}
	}
	return all
}
