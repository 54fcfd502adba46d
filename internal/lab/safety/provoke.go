package safety

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/disk/boltfile"
)

// provokeCompaction kills the nodes, and leaves so many free pages in their main files
// that they compact those once they run again. A run's own deletions are too few for that.
func (o *outage) provokeCompaction(ctx context.Context) error {
	const (
		filler      disk.NoteKey = "filler"
		fillerBytes              = 5 << 18 // a store compacts from 1 MiB on
	)
	if err := o.kill(ctx, "to compact"); err != nil {
		return err
	}
	for _, node := range o.nodes[:min(len(o.nodes), 2)] { // more would only take time
		if o.damaged.has(node) {
			continue
		}
		s, err := disk.Open(o.cluster.(rig.Files).DataDir(node), disk.Options{Cluster: o.watcher.Map().Cluster, Node: node})
		if err != nil {
			o.problem("the store of %s does not open: %v", node, err)
			return err
		}
		if err := errors.Join(s.SetNote(filler, make([]byte, fillerBytes)), s.SetNote(filler, nil), s.Close()); err != nil {
			return err
		}
	}
	return nil
}

// reserveDamage reports whether the outage may damage its first node, and then keeps all
// other damage off until releaseDamage. It cannot wait for health, being a fault itself.
func (o *outage) reserveDamage() bool {
	// The last damage may be waiting for this fault to end, so the wait for it is bounded.
	const maxWait = 2 * scrubTime
	ctx, cancel := context.WithTimeout(o.active, maxWait)
	defer cancel()
	if !o.mayDamage() || o.noDamage.Acquire(ctx, 1) != nil {
		return false
	}
	if !o.mayDamage() { // the plan or the roster has changed meanwhile
		o.noDamage.Release(1)
		return false
	}
	return true
}

func (o *outage) mayDamage() bool {
	losses, survivesAtAck := o.tolerableLosses()
	allowed := slices.Contains(o.Faults, rig.Damage) && losses > 0 && survivesAtAck
	inRoster := o.watcher.Map().Node(o.nodes[0]) != nil
	return allowed && inRoster && !o.damaged.has(o.nodes[0])
}

// releaseDamage lets other damage come once the node has caught up.
func (o *outage) releaseDamage() {
	go func() {
		defer o.noDamage.Release(1)
		o.awaitHealing(true)
	}()
}

// provokeSalvage damages the freelist of the first node, which is down. That has the node
// salvage its main file, and costs it no row.
func (o *outage) provokeSalvage() error {
	node := o.nodes[0]
	path := filepath.Join(o.cluster.(rig.Files).DataDir(node), disk.MainFile)
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // it is in memory
	metas := make([]byte, boltfile.MetaPages*boltfile.PageBytes)
	if _, err := f.ReadAt(metas, 0); err != nil {
		return err
	}
	o.salvaging = node
	o.damaged.add(node)
	o.begin(rig.Damage, string(node)+", stopped: its freelist, before a power cut")()
	freelist := boltfile.ReadLeniently(metas).Freelist
	_, err = f.WriteAt(make([]byte, boltfile.HeaderBytes), int64(freelist)*boltfile.PageBytes)
	return err
}
