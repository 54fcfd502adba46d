package safety

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/server/disk"
)

// scrubFault is the ID of the corruption that the phase Scrub injects.
const scrubFault FaultID = "scrub"

// A storedValue is a chunk or a record, as it lies in a node's files.
type storedValue struct {
	disk.Extent
	content []byte
}

func (v storedValue) String() string {
	if v.IsChunk {
		return fmt.Sprintf("a chunk of %q", v.Key.Name)
	}
	return fmt.Sprintf("the record of %q", v.Key.Name)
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

	var named namedSpans
	err := eventually(ctx, func() (err error) {
		named, err = r.spansNamedOn(ctx, node)
		return err
	})
	if err != nil {
		r.problem("the healed cluster cannot be surveyed: %v", err)
		return nil
	}

	// The pause keeps a process from moving a value between its choice and its corruption.
	if err := r.cluster.Pause(ctx, node); err != nil {
		return err
	}
	values, err := r.corruptValues(rng, node, dir, named)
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

// namedSpans has an entry for each name with an object or an upload: the spans that its record wants on one node.
type namedSpans map[format.Key][]format.Span

func (r *run) spansNamedOn(ctx context.Context, node cluster.NodeName) (namedSpans, error) {
	named := namedSpans{}
	for _, b := range checkedBuckets(r.watcher.Map()) {
		survey := heal.Survey{Bucket: b.ID, Partitions: cluster.AllPartitions()}
		for f, err := range survey.Findings(ctx, r.watcher) {
			if err != nil {
				return nil, err
			}
			var spans []format.Span
			for _, v := range f.Record.Versions() {
				if seat := slices.Index(v.Holders, node); seat >= 0 {
					spans = append(spans, v.Seat(seat)...)
				}
			}
			if f.Exists() {
				named[f.Key] = spans
			}
		}
	}
	return named, nil
}

// has reports whether a value is no garbage, which would go without being found damaged.
func (n namedSpans) has(v storedValue) bool {
	spans, exists := n[v.Key]
	if !v.IsChunk {
		return exists
	}
	for _, span := range spans {
		for index := range span.Count {
			if span.Holding.Verify(v.Key, index, v.content) {
				return true
			}
		}
	}
	return false
}

// corruptValues changes a bit of one named chunk and of one record, if the node has such.
func (r *run) corruptValues(rng *rand.Rand, node cluster.NodeName, dir string, named namedSpans) (values []storedValue, err error) {
	extents, err := disk.Extents(dir)
	if err != nil {
		return nil, err
	}
	rng.Shuffle(len(extents), func(i, j int) { extents[i], extents[j] = extents[j], extents[i] })
	for _, e := range extents {
		if slices.ContainsFunc(values, func(v storedValue) bool { return v.IsChunk == e.IsChunk }) {
			continue
		}
		v, err := readValue(e)
		if err != nil || !named.has(v) {
			continue // garbage may be gone from its file already
		}
		if err := v.flipBit(rng); err != nil {
			return nil, err
		}
		r.begin(rig.Corrupt, fmt.Sprintf("%s, for its scrubber: %s", node, v))()
		values = append(values, v)
	}
	return values, nil
}

// flipBit changes the value both in its file and in v.
func (v storedValue) flipBit(rng *rand.Rand) error {
	f, err := os.OpenFile(v.Path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	i := rng.IntN(len(v.content))
	v.content[i] ^= 1 << rng.IntN(8)
	_, err = f.WriteAt(v.content[i:i+1], v.Offset+int64(i))
	return errors.Join(err, f.Close())
}

// checkGone returns an error while the directory has the value, wherever it has moved.
func (v storedValue) checkGone(dir string) error {
	extents, err := disk.Extents(dir)
	if err != nil {
		return err
	}
	for _, e := range extents {
		if e.Key != v.Key || e.Bytes != v.Bytes {
			continue
		}
		found, err := readValue(e)
		if err != nil {
			return err
		}
		if bytes.Equal(found.content, v.content) {
			return fmt.Errorf("%s is still corrupt", v)
		}
	}
	return nil
}

func readValue(e disk.Extent) (storedValue, error) {
	f, err := os.Open(e.Path)
	if err != nil {
		return storedValue{}, err
	}
	defer f.Close() //nolint:errcheck // it is only read
	v := storedValue{e, make([]byte, e.Bytes)}
	_, err = f.ReadAt(v.content, e.Offset)
	return v, err
}
