package disk

import (
	"maps"
	"slices"
)

// A fileStatus says how much room a bulk file takes: its size less its holes. The
// file system's count of blocks is no guide while the file grows, as XFS counts
// some that it only sets aside, and ZFS counts late.
type fileStatus struct {
	size, holes int64
	// writers counts the appends whose rows are not yet committed, and one more
	// while the file is the active one. Upkeep leaves such a file alone.
	writers int
}

// addWriter counts one more writer of a file, and notes the file's size.
func (b *bulkFiles) addWriter(id fileID, size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.resize(id, size).writers++
}

// removeWriter counts one writer less. After the last it closes the file, and has
// upkeep review it.
func (b *bulkFiles) removeWriter(f *openFile) {
	b.mu.Lock()
	defer b.mu.Unlock()
	status := b.files[f.id]
	status.writers--
	if status.writers == 0 {
		_ = f.Close() // every chunk that was acknowledged is synced
		b.due[f.id] = true
	}
}

// resize notes a file's size, and adds the file if it is new. The caller holds b.mu.
func (b *bulkFiles) resize(id fileID, size int64) *fileStatus {
	status := b.files[id]
	if status == nil {
		status = new(fileStatus)
		b.files[id] = status
	}
	b.allocated += size - status.size
	status.size = size
	return status
}

// setMeasured notes the size and the holes of a known file. If the file has writers,
// the measured size may be out of date already, and the one that they noted stays.
func (b *bulkFiles) setMeasured(id fileID, size, holes int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	status := b.files[id]
	if status == nil {
		return
	}
	if status.writers == 0 {
		b.resize(id, size)
	}
	b.allocated -= holes - status.holes
	status.holes = holes
}

// dropFile forgets a file that has been removed.
func (b *bulkFiles) dropFile(id fileID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	status := b.resize(id, 0)
	b.allocated += status.holes
	delete(b.files, id)
}

func (b *bulkFiles) markDue(ids ...fileID) {
	if len(ids) == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, id := range ids {
		b.due[id] = true
	}
}

// takeDue returns at most n files that are due, and a few others, so that a
// file that vanishes is noticed long before the scrubber comes to it.
func (b *bulkFiles) takeDue(n int) []fileID {
	const spotChecks = 8
	b.mu.Lock()
	defer b.mu.Unlock()
	ids := slices.Sorted(maps.Keys(b.due))
	ids = ids[:min(n, len(ids))]
	for _, id := range ids {
		delete(b.due, id)
	}
	limit := len(ids) + spotChecks
	for id := range b.files { // in random order
		ids = append(ids, id)
		if len(ids) == limit {
			break
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (b *bulkFiles) inUse(id fileID) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.files[id] != nil && b.files[id].writers > 0
}

func (b *bulkFiles) totals() (files int, allocated int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.files), b.allocated
}
