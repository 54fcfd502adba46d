package secrecy

import (
	"fmt"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/server/disk"
)

// A watchedDisk shows the recorder a node's chunks after each commit, so it misses none that
// is stored only for a moment.
type watchedDisk struct {
	disk.Disk
	node     cluster.NodeName
	recorder *recorder
}

func (r *recorder) watchDisk(node cluster.NodeName, d disk.Disk) disk.Disk {
	return watchedDisk{d, node, r}
}

func (d watchedDisk) Commit(tx *bolt.Tx) error {
	dir, file := filepath.Split(tx.DB().Path())
	err := d.Disk.Commit(tx)
	if err == nil && file == disk.MainFile {
		d.recorder.noteStore(d.node, dir)
	}
	return err
}

// A checksumOn stands for a chunk on a node's disk. A chunk that a test has damaged keeps
// its checksum, and so does not count as a new vector.
type checksumOn struct {
	node     cluster.NodeName
	checksum string
}

// noteStore adds the chunks in a data directory to its node's view.
func (r *recorder) noteStore(node cluster.NodeName, dir string) {
	chunks, err := chunksIn(dir)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		r.unaccounted = append(r.unaccounted, fmt.Errorf("the store of %s: %w", node, err))
	}
	for _, chunk := range chunks {
		payload := format.Payload(chunk)
		stored := checksumOn{node, string(chunk[len(payload):])}
		switch {
		case r.checksums[stored], r.pieces[string(chunk)]:
		case len(payload) == r.vectorBytes:
			r.viewOf(node).stored = append(r.viewOf(node).stored, r.idOf(payload))
		default:
			r.unaccounted = append(r.unaccounted, fmt.Errorf("%s has stored a chunk of %d bytes, which is no subshare and no piece", node, len(chunk)))
		}
		r.checksums[stored] = true
	}
}

// chunksIn returns all the chunks that a data directory holds, released ones included.
// No commit may be writing to it.
func chunksIn(dir string) (chunks [][]byte, err error) {
	extents, err := disk.Extents(dir)
	if err != nil {
		return nil, err
	}
	for _, extent := range extents {
		if !extent.IsChunk {
			continue
		}
		chunk, err := readExtent(extent)
		if err != nil {
			return nil, err
		}
		chunks = append(chunks, chunk)
	}
	return chunks, nil
}

func readExtent(extent disk.Extent) ([]byte, error) {
	file, err := os.Open(extent.Path)
	if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // it is only read
	chunk := make([]byte, extent.Bytes)
	_, err = file.ReadAt(chunk, extent.Offset)
	return chunk, err
}
