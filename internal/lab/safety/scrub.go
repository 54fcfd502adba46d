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
	// The last stores must have all their seats before one is lost.
	if err := r.awaitHealth(ctx, true); err != nil {
		r.problem("the cluster has not stayed healthy: %v", err)
		return nil
	}
	var (
		node   cluster.NodeName
		values []storedValue
		broken error
	)
	// Each bucket has an object by now, so some node has something to corrupt.
	err := eventually(ctx, func() error {
		versions, err := r.surveyVersions(ctx)
		if err != nil {
			return err
		}
		node = r.chooseScrubber(rng, versions)
		values, broken = r.corruptValues(ctx, rng, node, versions.namedOn(node))
		if broken == nil && len(values) == 0 {
			return errors.New("no node has a chunk or a record in its files")
		}
		return nil
	})
	if broken != nil {
		return broken
	}
	if err != nil {
		r.problem("nothing was found to test the scrubber with: %v", err)
		return nil
	}

	for _, v := range values {
		if err := eventually(ctx, func() error { return v.checkGone(r.dataDir(node)) }); err != nil {
			r.problem("%s has not found damage that nobody reads: %v", node, err)
			return nil
		}
	}
	if err := r.awaitHealth(ctx, true); err != nil {
		r.problem("the damage that %s found by itself has not been repaired: %v", node, err)
	}
	return nil
}

// namedVersions has the versions of each name with an object or an upload.
type namedVersions map[format.Key][]*format.Version

func (r *run) surveyVersions(ctx context.Context) (namedVersions, error) {
	versions := namedVersions{}
	for _, b := range checkedBuckets(r.watcher.Map()) {
		survey := heal.Survey{Bucket: b.ID, Partitions: cluster.AllPartitions()}
		for f, err := range survey.Findings(ctx, r.watcher) {
			if err != nil {
				return nil, err
			}
			if f.Exists() {
				versions[f.Key] = f.Record.Versions()
			}
		}
	}
	return versions, nil
}

// namedSpans has an entry for each of those names: the spans that its record wants on one node.
type namedSpans map[format.Key][]format.Span

func (n namedVersions) namedOn(node cluster.NodeName) namedSpans {
	named := namedSpans{}
	for key, versions := range n {
		var spans []format.Span
		for _, v := range versions {
			if seat := slices.Index(v.Holders, node); seat >= 0 {
				spans = append(spans, v.Seat(seat)...)
			}
		}
		named[key] = spans
	}
	return named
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

// chooseScrubber draws a node that has both a chunk and a record, or failing that one of the two.
func (r *run) chooseScrubber(rng *rand.Rand, versions namedVersions) cluster.NodeName {
	const both = 2
	nodes := activeNames(r.watcher.Map())
	rng.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	best, most := nodes[0], 0
	for _, node := range nodes {
		values, _ := drawValues(rng, r.dataDir(node), versions.namedOn(node)) // a running node may move its files
		if len(values) == both {
			return node
		}
		if len(values) > most {
			best, most = node, len(values)
		}
	}
	return best
}

// drawValues returns one named chunk and one record, if the directory has such.
func drawValues(rng *rand.Rand, dir string, named namedSpans) (values []storedValue, err error) {
	extents, err := disk.Extents(dir)
	if err != nil {
		return nil, err
	}
	rng.Shuffle(len(extents), func(i, j int) { extents[i], extents[j] = extents[j], extents[i] })
	for _, e := range extents {
		if slices.ContainsFunc(values, func(v storedValue) bool { return v.IsChunk == e.IsChunk }) {
			continue
		}
		// Garbage may be gone from its file already.
		if v, err := readValue(e); err == nil && named.has(v) {
			values = append(values, v)
		}
	}
	return values, nil
}

// corruptValues changes a bit of each value that it draws. It pauses the node, so that
// a process cannot move a value between its choice and its corruption.
func (r *run) corruptValues(ctx context.Context, rng *rand.Rand, node cluster.NodeName, named namedSpans) (values []storedValue, err error) {
	if err := r.cluster.Pause(ctx, node); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, r.cluster.Resume(ctx, node)) }()
	if values, err = drawValues(rng, r.dataDir(node), named); err != nil {
		return nil, err
	}
	for _, v := range values {
		r.damaged.add(node)
		if err := v.flipBit(rng); err != nil {
			return nil, err
		}
		r.begin(rig.Corrupt, fmt.Sprintf("%s, for its scrubber: %s", node, v))()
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
