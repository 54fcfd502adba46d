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
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/server/catchup"
	"github.com/strew/strew/internal/server/disk"
)

// A Cluster is the directories that are left of a cluster.
type Cluster struct {
	Map *cluster.Map // the latest
	// Notes say which directories are of no use, or of less use than they might be.
	Notes []string

	dirs  []*directory
	peers *peers.Peers // reach the directories' seats

	mu         sync.Mutex
	addedPeers []cluster.NodeName // holders that are not in the roster, and were added to peers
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
	c := new(Cluster)
	defer func() {
		if err != nil {
			c.Close()
		}
	}()
	for _, path := range paths {
		if err := c.add(path); err != nil {
			return nil, err
		}
	}
	if c.Map == nil {
		cause := "none of the directories has the cluster's map"
		if len(c.dirs) == 0 && len(c.Notes) > 0 {
			cause += " (" + c.Notes[0] + ")"
		}
		return nil, errkind.Invalid.Errorf("%s; name the data directories of the cluster's nodes", cause)
	}
	for _, d := range c.dirs {
		if err := c.assess(ctx, d); err != nil {
			return nil, err
		}
	}
	c.peers, err = c.connect()
	return c, err
}

// Close releases the directories.
func (c *Cluster) Close() {
	if c.peers != nil {
		c.peers.Close()
	}
	for _, d := range c.dirs {
		_ = d.Close() // it was only read
	}
}

func (c *Cluster) note(format string, args ...any) {
	c.Notes = append(c.Notes, fmt.Sprintf(format, args...))
}

func (c *Cluster) add(path string) error {
	s, err := disk.OpenReadOnly(path)
	if err != nil {
		// A directory that is missing or damaged is left out. Any other failure, such as
		// a node that still runs, is one that the user can put right.
		_, statErr := os.Stat(filepath.Join(path, disk.MainFile))
		forbidden := errors.Is(statErr, os.ErrPermission)
		refused := statErr == nil && !errors.Is(err, errkind.Damaged)
		if forbidden || refused {
			return fmt.Errorf("recovery takes the directories of stopped nodes: %w", err)
		}
		c.note("%q is left out: %v", path, err)
		return nil
	}
	others := c.dirs
	c.dirs = append(c.dirs, &directory{Store: s, path: path})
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
	if m != nil && (c.Map == nil || isLater(m, c.Map)) {
		c.Map = m
	}
	return nil
}

func isLater(m, than *cluster.Map) bool {
	return cmp.Or(cmp.Compare(m.Generation, than.Generation), cmp.Compare(m.Epoch, than.Epoch)) > 0
}

// isCopy reports whether two stores were once the same.
func isCopy(a, b *disk.Store) bool {
	return a.ID() == b.ID() || a.Lineage().Former == b.ID() || b.Lineage().Former == a.ID()
}

// assess finds out for which partitions a directory counts. Damage may hide names
// or show earlier states, and it is noticed only by reading everything once.
func (c *Cluster) assess(ctx context.Context, d *directory) error {
	answers := map[cluster.BucketID]cluster.PartitionSet{}
	lacking := false // it does not answer for all of its node's partitions
	var damage error // the first
	for i := range c.Map.Buckets {
		b := &c.Map.Buckets[i]
		set, err := catchup.Answering(d.Store, c.Map, b)
		answers[b.ID] = set
		damage = cmp.Or(damage, err)
		lacking = lacking || set != c.Map.PartitionsOn(b, d.Node())
		names := newCursor(d, b.ID, "")
		if err := names.skipAll(ctx); err != nil {
			return err
		}
		damage = cmp.Or(damage, names.err)
	}
	switch {
	case damage != nil || d.Usage().Incomplete:
		c.note("%q is damaged, so its seats are used but its records settle nothing", d.path)
		return nil
	case !slices.Contains(c.Map.Names(), d.Node()):
		c.note("%q is of a node that has left the roster, so its records settle nothing", d.path)
	case lacking:
		c.note("%q had not caught up with the other nodes, so some of its records settle nothing", d.path)
	}
	d.answers = answers
	return nil
}

func (c *Cluster) directoryOf(node cluster.NodeName) *directory {
	if i := slices.IndexFunc(c.dirs, func(d *directory) bool { return d.Node() == node }); i >= 0 {
		return c.dirs[i]
	}
	return nil
}

// answers reports whether some directory of a node counts toward a quorum in a partition.
func (c *Cluster) answers(node cluster.NodeName, bucket cluster.BucketID, p cluster.Partition) bool {
	return slices.ContainsFunc(c.dirs, func(d *directory) bool { return d.Node() == node && d.answers[bucket].Has(p) })
}

// Absent returns the nodes of the roster whose directories it does not have.
func (c *Cluster) Absent() []cluster.NodeName {
	return slices.DeleteFunc(c.Map.Names(), func(node cluster.NodeName) bool { return c.directoryOf(node) != nil })
}
