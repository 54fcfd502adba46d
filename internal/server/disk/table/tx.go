package table

import (
	"bytes"
	"maps"
	"slices"
)

// A Tx collects changes in memory. bbolt sees them only when all are made.
type Tx struct {
	// Before is the table without the changes.
	Before *View
	// MergePages says that the changes are there to make room. Pages that they leave
	// half empty are then merged, and filled completely.
	MergePages bool

	changes map[string][]byte // stored values that are not yet stamped; nil deletes
}

// Get is [View.Get] with the changes so far.
func (tx *Tx) Get(key []byte) (Row, bool) {
	value, changed := tx.changes[string(key)]
	if !changed {
		return tx.Before.Get(key)
	}
	if value == nil {
		return Row{}, false
	}
	from, to := headOf(value)
	return Row{Key: key, Head: value[from:to], Body: value[to:]}, true
}

// Put sets a row. It keeps none of the slices. Keys start with a byte above zero.
func (tx *Tx) Put(key, head, body []byte) { tx.changes[string(key)] = encode(head, body) }

// Delete removes a row, if there is one.
func (tx *Tx) Delete(key []byte) { tx.changes[string(key)] = nil }

// Len returns the number of rows that are put or deleted.
func (tx *Tx) Len() int { return len(tx.changes) }

// A write is one change to the bucket.
type write struct {
	key   []byte
	value []byte // nil deletes
	delta uint64 // the XOR of the row's old and new checksums, which updates the total
}

// A pendingRow is the last surviving row that linkedWrites has passed. Its link is not
// final, as the next change may come right after it.
type pendingRow struct {
	old   Row // zero if the row is new
	key   []byte
	value []byte // nil unless the row is put
	next  link
}

// appendWrite appends the row's write, if its value or its link has changed.
func (p pendingRow) appendWrite(writes []write) []write {
	if p.value == nil {
		if p.next == p.old.link {
			return writes
		}
		p.value = encode(p.old.Head, p.old.Body)
	}
	sum := stamp(p.key, p.value, p.next)
	return append(writes, write{p.key, p.value, p.old.sum ^ sum})
}

// linkedWrites turns the changes into writes. It also rewrites each row whose link
// changes because the row after it is inserted or deleted.
func (tx *Tx) linkedWrites() (writes []write) {
	var (
		pending  pendingRow
		previous []byte // the last change's key
	)
	for _, name := range slices.Sorted(maps.Keys(tx.changes)) {
		key, value := []byte(name), tx.changes[name]
		before, old := tx.Before.around(key)
		if old.Key == nil && value == nil {
			continue // there is nothing to delete
		}
		// If an unchanged row lies between the last change and this one, the pending
		// row's link is final, and the row before this key takes its place.
		if previous == nil || bytes.Compare(previous, before.Key) < 0 {
			writes = pending.appendWrite(writes)
			pending = pendingRow{old: before, key: before.Key, next: before.link}
		}
		previous = key

		after := before.link // to the first stored row above key
		if old.Key != nil {
			after = old.link
		}
		if value == nil {
			pending.next = after
			writes = append(writes, write{key, nil, old.sum})
			continue
		}
		if before.Key != nil { // only the table's first row has none before it
			pending.next = linkTo(key)
		}
		writes = pending.appendWrite(writes)
		pending = pendingRow{old: old, key: key, value: value, next: after}
	}
	return pending.appendWrite(writes)
}

// around returns the last row below key and the row at key, where they exist.
func (v *View) around(key []byte) (before, at Row) {
	v.walk(key, !bytes.Equal(key, firstKey), func(r Row) bool {
		c := bytes.Compare(r.Key, key)
		if c < 0 {
			before = r
		} else if c == 0 {
			at = r
		}
		return c < 0
	})
	return before, at
}
