package safety

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/lab/powercut"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// A nodeSet is safe for concurrent use. Its zero value is empty.
type nodeSet struct{ names sync.Map }

func (s *nodeSet) add(node cluster.NodeName)    { s.names.Store(node, true) }
func (s *nodeSet) remove(node cluster.NodeName) { s.names.Delete(node) }

func (s *nodeSet) has(node cluster.NodeName) bool {
	_, ok := s.names.Load(node)
	return ok
}

// checkAfterCut looks at a node's directory before the node does. The other nodes would
// make up for what one has lost, and so hide it from the clients. salvaging says that the
// node's only damage is that of provokeSalvage.
func (r *run) checkAfterCut(node cluster.NodeName, salvaging bool) {
	dir := r.cluster.(rig.Files).DataDir(node)
	var err error
	switch {
	case salvaging:
		err = checkSalvage(dir)
	case !r.damaged.has(node):
		err = checkMainFile(dir, r.cluster.(rig.Disks).Committed(node))
		if err == nil {
			err = errors.Join(checkLineage(dir), checkLargeChunks(dir), checkErased(dir))
		}
	}
	if err != nil {
		r.problem("a power cut has left %s damaged: %v", node, err)
	}
}

// checkSalvage wants the damaged main file or its successor, and no chunk lost by either.
func checkSalvage(dir string) error {
	s, err := disk.OpenReadOnly(dir)
	if err != nil {
		return err
	}
	if err := s.Close(); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(dir, disk.MainFile)); err != nil {
		return nil //nolint:nilerr // the salvage is to begin again
	}
	return checkLargeChunks(dir)
}

// checkErased fails if a deleted chunk is back, and the store will never erase it again.
func checkErased(dir string) error {
	chunks, err := disk.Unerased(dir)
	if len(chunks) > 0 {
		return fmt.Errorf("%s has a deleted chunk of %q again", filepath.Base(chunks[0].Path), chunks[0].Key.Name)
	}
	return err
}

// checkMainFile wants every row to be whole, and no less progress than was committed.
func checkMainFile(dir string, committed uint64) error {
	path := filepath.Join(dir, disk.MainFile)
	data, err := boltfile.Map(path)
	if err != nil {
		return err
	}
	err = boltfile.Guard(func() {
		for range table.ViewOf(boltfile.Read(data)).Rows(nil, nil) {
			// Reading a row checks it.
		}
	})
	if err := errors.Join(err, data.Close()); err != nil {
		return fmt.Errorf("%s: %w", disk.MainFile, err)
	}
	db, err := bolt.Open(path, 0, &bolt.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	defer db.Close() //nolint:errcheck // it is only read
	return db.View(func(tx *bolt.Tx) error {
		if progress := powercut.Progress(tx); progress < committed {
			return fmt.Errorf("its progress has fallen from %d to %d", committed, progress)
		}
		return nil
	})
}

// checkLineage fails if a store has found itself damaged or rolled back after an earlier cut.
func checkLineage(dir string) error {
	s, err := disk.OpenReadOnly(dir)
	if err != nil {
		return err
	}
	defer s.Close() //nolint:errcheck // it is only read
	if cause := s.Lineage().Cause; cause == disk.Damaged || cause == disk.RolledBack {
		return errors.New("its store has given up its ID")
	}
	return nil
}

// checkLargeChunks reads every chunk that the main file has in a bulk file.
func checkLargeChunks(dir string) error {
	extents, err := disk.Extents(dir)
	if err != nil {
		return err
	}
	var buffer []byte
	for _, e := range extents {
		if !e.IsLargeChunk() {
			continue
		}
		buffer = slices.Grow(buffer[:0], e.Bytes)[:e.Bytes]
		if readAt(e.Path, buffer, e.Offset) != nil || !e.Verify(buffer) {
			return fmt.Errorf("%s lacks a chunk of %q at byte %d", filepath.Base(e.Path), e.Key.Name, e.Offset)
		}
	}
	return nil
}

func readAt(path string, buffer []byte, offset int64) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	_, err = f.ReadAt(buffer, offset)
	return errors.Join(err, f.Close())
}
