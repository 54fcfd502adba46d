package safety

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/server/disk"
)

// scrubFault is the ID of the corruption that the phase Scrub injects.
const scrubFault FaultID = "scrub"

// A corruptValue is a chunk or a record as it was left on a disk.
type corruptValue struct {
	report damage.Report
	key    format.Key
	bytes  []byte
}

// checkScrubber corrupts a chunk and a record of one node. Any request for them would
// reveal the damage, so it watches the node's files until the node has dropped them.
// Only then does it ask whether the cluster has made good the loss.
func (r *run) checkScrubber(ctx context.Context) error {
	losses, _ := r.tolerableLosses()
	if losses == 0 || !slices.Contains(r.Faults, rig.Corrupt) || !r.admit(scrubFault, rig.Corrupt) {
		return nil
	}
	rng := stream(r.Seed, scrubStream, 0)
	node := oneOf(rng, activeNames(r.watcher.Map()))
	dir := r.cluster.(rig.Files).DataDir(node)

	// The pause keeps a process from moving a value between its corruption and its reading.
	if err := r.cluster.Pause(ctx, node); err != nil {
		return err
	}
	values, err := r.corruptValues(rng, node, dir)
	if err := errors.Join(err, r.cluster.Resume(ctx, node)); err != nil {
		return err
	}

	for _, v := range values {
		if err := eventually(ctx, func() error { return v.checkGone(dir) }); err != nil {
			r.problem("%s has not found damage that nobody reads: %v", node, err)
			return nil
		}
	}
	if err := r.awaitHealth(ctx, true); err != nil {
		r.problem("the damage that %s found by itself has not been repaired: %v", node, err)
	}
	return nil
}

// corruptValues changes a byte of one chunk and of one record, if the node has such.
func (r *run) corruptValues(rng *rand.Rand, node cluster.NodeName, dir string) (values []corruptValue, err error) {
	for _, kind := range []damage.Kind{damage.Chunk, damage.Record} {
		report, err := kind.Do(dir, rng.Uint64())
		if errors.Is(err, damage.ErrNoTarget) {
			continue
		} else if err != nil {
			return nil, err
		}
		r.begin(rig.Corrupt, fmt.Sprintf("%s, for its scrubber: %s", node, report))()

		extents, err := disk.Extents(dir)
		if err != nil {
			return nil, err
		}
		for _, e := range extents {
			if hit := filepath.Base(e.Path) == report.File && e.Offset <= report.Offset && report.Offset < e.Offset+int64(e.Bytes); !hit {
				continue
			}
			content, err := readExtent(e)
			if err != nil {
				return nil, err
			}
			values = append(values, corruptValue{report, e.Key, content})
		}
	}
	return values, nil
}

// checkGone returns an error while the directory has the value, wherever it has moved.
func (v corruptValue) checkGone(dir string) error {
	extents, err := disk.Extents(dir)
	if err != nil {
		return err
	}
	for _, e := range extents {
		if e.Key != v.key || e.Bytes != len(v.bytes) {
			continue
		}
		content, err := readExtent(e)
		if err != nil {
			return err
		}
		if bytes.Equal(content, v.bytes) {
			return fmt.Errorf("it still keeps %q with the damage %s", v.key.Name, v.report)
		}
	}
	return nil
}

func readExtent(e disk.Extent) ([]byte, error) {
	f, err := os.Open(e.Path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // it is only read
	content := make([]byte, e.Bytes)
	_, err = f.ReadAt(content, e.Offset)
	return content, err
}
