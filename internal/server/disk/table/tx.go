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
	// half empty are then merged, and filled to the brim.
	MergePages bool

	changes map[string][]byte // stored values without their seals; nil deletes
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
	delta uint64 // to the total
}

// A pendingRow is the last surviving row that chain has passed. Its link is open, as
// the next change may come right after it.
type pendingRow struct {
	old   Row // if it was there before
	key   []byte
	value []byte // if it changes
	next  link
}

// linkedWrites turns the changes into writes in key order, with each link that they
// make wrong set right.
func (tx *Tx) linkedWrites() (writes []write) {
	var (
		open     pendingRow
		previous []byte // the last change's key
	)
	shut := func() {
		if open.value == nil && open.next != open.old.link {
			open.value = encode(open.old.Head, open.old.Body)
		}
		if open.value != nil {
			writes = append(writes, write{open.key, open.value, open.old.sum ^ stamp(open.key, open.value, open.next)})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(tx.changes)) {
		key, value := []byte(name), tx.changes[name]
		before, old := tx.Before.around(key)
		if old.Key == nil && value == nil {
			continue
		}
		if previous == nil || bytes.Compare(previous, before.Key) < 0 {
			shut()
			open = pendingRow{old: before, key: before.Key, next: before.link}
		}
		previous = key

		after := before.link
		if old.Key != nil {
			after = old.link
		}
		if value == nil {
			open.next = after
			writes = append(writes, write{key, nil, old.sum})
			continue
		}
		if before.Key != nil {
			open.next = linkTo(key)
		}
		shut()
		open = pendingRow{old: old, key: key, value: value, next: after}
	}
	shut()
	return writes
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
