package safety

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
)

// everDamaged reports whether a destructive fault has struck a node. Some damage stays
// unnoticed for long, so the node's store is not relied on again.
func (r *run) everDamaged(node cluster.NodeName) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.events, func(e Event) bool {
		return slices.Contains(destructiveFaults, e.Fault) && strings.Contains(e.What, string(node))
	})
}

// checkAfterCut looks at a node's directory before the node does. The other nodes would
// make up for what one has lost, and so hide it from the clients.
func (r *run) checkAfterCut(node cluster.NodeName) {
	if r.everDamaged(node) {
		return
	}
	dir := r.cluster.(rig.Files).DataDir(node)
	if err := errors.Join(checkLineage(dir), checkLargeChunks(dir)); err != nil {
		r.problem("a power cut has left %s damaged: %v", node, err)
	}
}

// checkLineage fails if a store has had to give up its ID, at this cut or an earlier one.
func checkLineage(dir string) error {
	s, err := disk.OpenReadOnly(dir)
	if err != nil {
		return err
	}
	defer s.Close() //nolint:errcheck // it is only read
	switch {
	case s.Usage().Incomplete || s.Lineage().Cause == disk.Damaged:
		return errors.New("its main file is not whole, or had to be salvaged")
	case s.Lineage().Cause == disk.RolledBack:
		return errors.New("it has lost commits that other nodes knew of")
	}
	return nil
}

// checkLargeChunks reads the whole main file, and every chunk that it has in a bulk file.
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
