// Package offline reads objects out of the data directories of stopped nodes,
// with no cluster and no certificates. It changes nothing in them.
//
// Each directory counts for what its node would have answered under the latest
// map in any of them. Where those answers settle a name, the result is what the
// cluster would have given. Anything else comes with a [Doubt].
package offline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/server/catchup"
	"github.com/strew/strew/internal/server/disk"
)

// Cluster is what is left of a cluster.
type Cluster struct {
	Map *cluster.Map // the latest
	// Notes say which directories are of no use, or of less use than they might be.
	Notes []string

	dirs  []*directory
	peers *peers.Peers // reach the directories' seats

	mu         sync.Mutex
	addedPeers []cluster.NodeName // to peers, as they are not in the roster
}

type directory struct {
	*disk.Store
	path string
	// answers is the partitions in which it counts toward a quorum. For the rest it
	// still has seats, and records that may be out of date.
	answers map[cluster.BucketID]cluster.PartitionSet
}

// Open opens the directories, and keeps their nodes from starting until Close.
// It passes over one that is missing or unreadable, and refuses one that is in use.
func Open(ctx context.Context, paths []string) (_ *Cluster, err error) {
	r := new(Cluster)
	defer func() {
		if err != nil {
			r.Close()
		}
	}()
	for _, path := range paths {
		if err := r.add(path); err != nil {
			return nil, err
		}
	}
	if r.Map == nil {
		cause := "none of the directories has the cluster's map"
		if len(r.dirs) == 0 && len(r.Notes) > 0 {
			cause += " (" + r.Notes[0] + ")"
		}
		return nil, errkind.Invalid.Errorf("%s; name the data directories of the cluster's nodes", cause)
	}
	for _, d := range r.dirs {
		if err := r.assess(ctx, d); err != nil {
			return nil, err
		}
	}
	r.peers, err = r.connect()
	return r, err
}

// Close releases the directories.
func (r *Cluster) Close() {
	if r.peers != nil {
		r.peers.Close()
	}
	for _, d := range r.dirs {
		_ = d.Close() // it was only read
	}
}

func (r *Cluster) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (r *Cluster) add(path string) error {
	s, err := disk.OpenReadOnly(path)
	if err != nil {
		if _, statErr := os.Stat(filepath.Join(path, disk.MainFile)); errors.Is(statErr, os.ErrPermission) || statErr == nil && !errors.Is(err, errkind.Damaged) {
			return fmt.Errorf("recovery takes the directories of stopped nodes: %w", err)
		}
		r.note("%q is left out: %v", path, err)
		return nil
	}
	others := r.dirs
	r.dirs = append(r.dirs, &directory{Store: s, path: path})
	m := s.Map()
	for _, other := range others {
		if o := other.Map(); m != nil && o != nil && (m.Cluster != o.Cluster || m.Origin != o.Origin) {
			return errkind.Invalid.Errorf("%q and %q belong to different clusters; name those of one", other.path, path)
		}
		// Two stores of one node are what a failed mount leaves, and the map says which counts.
		if s.Node() != "" && s.Node() == other.Node() && isCopy(s, other.Store) {
			return errkind.Invalid.Errorf("%q and %q both belong to %s; name only the later one", other.path, path, s.Node())
		}
	}
	if m != nil && (r.Map == nil || cmp.Or(cmp.Compare(m.Generation, r.Map.Generation), cmp.Compare(m.Epoch, r.Map.Epoch)) > 0) {
		r.Map = m
	}
	return nil
}

// isCopy reports whether two stores were once the same.
func isCopy(a, b *disk.Store) bool {
	return a.ID() == b.ID() || a.Lineage().Former == b.ID() || b.Lineage().Former == a.ID()
}

// assess finds out for which partitions a directory counts. Damage may hide names
// or show earlier states, and it is noticed only by reading everything once.
func (r *Cluster) assess(ctx context.Context, d *directory) error {
	answers, lacking := map[cluster.BucketID]cluster.PartitionSet{}, false
	var damage error
	for i := range r.Map.Buckets {
		b := &r.Map.Buckets[i]
		set, err := catchup.Answering(d.Store, r.Map, b)
		answers[b.ID], damage = set, cmp.Or(damage, err)
		lacking = lacking || set != r.Map.PartitionsOn(b, d.Node())
		for c := newCursor(d, b.ID, ""); ; {
			if _, ok := c.peek(); !ok {
				damage = cmp.Or(damage, c.err)
				break
			}
			if c.names = nil; ctx.Err() != nil {
				return context.Cause(ctx)
			}
		}
	}
	switch {
	case damage != nil || d.Usage().Incomplete:
		r.note("%q is damaged, so its seats are used but its records settle nothing", d.path)
		return nil
	case !slices.Contains(r.Map.Names(), d.Node()):
		r.note("%q is of a node that has left the roster, so its records settle nothing", d.path)
	case lacking:
		r.note("%q had not caught up with the other nodes, so some of its records settle nothing", d.path)
	}
	d.answers = answers
	return nil
}

func (r *Cluster) directoryOf(node cluster.NodeName) *directory {
	if i := slices.IndexFunc(r.dirs, func(d *directory) bool { return d.Node() == node }); i >= 0 {
		return r.dirs[i]
	}
	return nil
}

// answers reports whether some directory of a node counts toward a quorum in a partition.
func (r *Cluster) answers(node cluster.NodeName, bucket cluster.BucketID, p cluster.Partition) bool {
	return slices.ContainsFunc(r.dirs, func(d *directory) bool { return d.Node() == node && d.answers[bucket].Has(p) })
}

// Absent returns the nodes of the roster whose directories it does not have.
func (r *Cluster) Absent() []cluster.NodeName {
	return slices.DeleteFunc(r.Map.Names(), func(node cluster.NodeName) bool { return r.directoryOf(node) != nil })
}

// A cursor goes through the names of which one directory has any trace.
type cursor struct {
	dir   *directory
	query format.Query
	names []format.Name
	ended bool
	err   error
}

func newCursor(d *directory, bucket cluster.BucketID, prefix string) *cursor {
	all := cluster.AllPartitions()
	return &cursor{dir: d, query: format.Query{Bucket: bucket, Prefix: []byte(prefix), Limit: 1024, Registers: all, Holdings: all}}
}

func (c *cursor) peek() (format.Name, bool) {
	for len(c.names) == 0 && !c.ended {
		var page format.Page
		page, c.err = c.dir.Scan(0, c.query)
		for _, entry := range page.Entries {
			c.names = append(c.names, entry.Name)
		}
		c.query.After, c.ended = page.Through, len(page.Through) == 0
	}
	if len(c.names) == 0 {
		return "", false
	}
	return c.names[0], true
}
