package safety

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
)

// What a node without objects may use, by docs/disk.md, beside a main file that it has set aside.
const (
	reserveBytes = 4 << 20
	// uncompactedBytes is how much of the main file may be free before it is compacted.
	uncompactedBytes = 1 << 20
	// bookkeepingBytes is a generous bound on the map, the notes, the floors, and an open bulk file.
	bookkeepingBytes = 512 << 10

	maxEmptyBytes = reserveBytes + uncompactedBytes + bookkeepingBytes
	asideFile     = "main.aside"
)

// errLiveRecord says that a replica's record still names something.
var errLiveRecord = errors.New("a record")

// checkReclaiming removes everything, and then only watches while the nodes clear up.
func (r *run) checkReclaiming(ctx context.Context) error {
	emptied := false
	err := eventually(ctx, func() error {
		if !emptied {
			if err := r.emptyBuckets(ctx); err != nil {
				return err
			}
		}
		err := r.checkNodesEmpty(ctx)
		// An uncertain write may take effect at any time, and must then be removed too.
		emptied = !errors.Is(err, errLiveRecord)
		return err
	})
	if err != nil {
		r.problem("the space of what was removed has not come back: %v", err)
	}
	return nil
}

// emptyBuckets aborts every upload and removes every object.
func (r *run) emptyBuckets(ctx context.Context) error {
	uploader := multipart.New(r.watcher)
	for _, b := range r.watcher.Map().Buckets {
		survey := heal.Survey{Bucket: b.ID, Partitions: cluster.AllPartitions()}
		for f, err := range survey.Findings(ctx, r.watcher) {
			if err == nil {
				err = r.emptyName(ctx, uploader, f)
			}
			if err != nil {
				return fmt.Errorf("the bucket %s cannot be emptied: %w", b.Name, err)
			}
		}
	}
	return nil
}

func (r *run) emptyName(ctx context.Context, uploader *multipart.Uploader, f *heal.Finding) error {
	for _, upload := range f.Record.Pending {
		if err := uploader.Abort(ctx, f.Key, upload.ID, nil); err != nil {
			return err
		}
	}
	if f.Record.Current == nil {
		return f.Err
	}
	return objects.Remove(ctx, r.watcher, f.Key, nil)
}

// checkNodesEmpty returns the first thing that a node of the roster still keeps.
func (r *run) checkNodesEmpty(ctx context.Context) error {
	m := r.watcher.Map()
	for _, check := range []func(context.Context, *cluster.Map, cluster.NodeName) error{r.checkNoNames, r.checkNoValues, r.checkUsedBytes} {
		for _, node := range activeNames(m) {
			if err := check(ctx, m, node); err != nil {
				return fmt.Errorf("%s: %w", node, err)
			}
		}
	}
	return nil
}

// checkNoNames asks a node for its registers and holdings, also in partitions that are not its own.
func (r *run) checkNoNames(ctx context.Context, m *cluster.Map, node cluster.NodeName) error {
	for _, b := range m.Buckets {
		all := cluster.AllPartitions()
		reply, err := peers.Call(ctx, r.watcher, node, wire.Scan, m.Epoch, &format.Query{Bucket: b.ID, Registers: all, Holdings: all, Distrusted: true})
		if err != nil {
			return err
		}
		for _, e := range reply.Page.Entries {
			if len(e.State.Value.Record) > 0 {
				return fmt.Errorf("it has %w of %q in %s", errLiveRecord, e.Name, b.Name)
			}
		}
		if left := reply.Page.Entries; len(left) > 0 {
			return fmt.Errorf("it has %d names in %s, such as %+v", len(left), b.Name, left[0])
		}
	}
	return nil
}

// checkNoValues looks in a node's files, where the rig has them, for what no request
// shows: holdings that are released, and all that was in a removed bucket.
func (r *run) checkNoValues(_ context.Context, m *cluster.Map, node cluster.NodeName) error {
	files, ok := r.cluster.(rig.Files)
	if !ok {
		return nil
	}
	extents, err := disk.Extents(files.DataDir(node))
	if err != nil || len(extents) == 0 {
		return err
	}
	key := extents[0].Key
	if m.Bucket(key.Bucket) == nil {
		return fmt.Errorf("its files have %d values, such as one of %q in a removed bucket", len(extents), key.Name)
	}
	return fmt.Errorf("its files have %d values, such as one of %q", len(extents), key.Name)
}

func (r *run) checkUsedBytes(ctx context.Context, m *cluster.Map, node cluster.NodeName) error {
	status, err := peers.Call(ctx, r.watcher, node, wire.Status, m.Epoch, &wire.None{})
	if err != nil {
		return err
	}
	allowed := int64(maxEmptyBytes)
	if files, ok := r.cluster.(rig.Files); ok {
		if aside, err := os.Stat(filepath.Join(files.DataDir(node), asideFile)); err == nil {
			allowed += aside.Size()
		}
	}
	if status.UsedBytes > allowed {
		return fmt.Errorf("it uses %d bytes for nothing, where %d are allowed", status.UsedBytes, allowed)
	}
	return nil
}
