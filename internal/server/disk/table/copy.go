package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
)

const (
	// maxChanged bounds the keys remembered for a copy that is not being advanced.
	maxChanged = 1 << 18
	// copyFill is how full the copy's pages are. It leaves their rows a little room to grow.
	copyFill = 0.9
)

// ErrCopy marks an error that cost a copy, and left its table as it was.
var ErrCopy = errors.New("compaction was given up")

// A Copy is a table's rows on their way into a new, dense file, while the table serves.
type Copy struct {
	from, to *Table
	// The new file has the rows up to through, except those in from.changed.
	through []byte
}

// StartCopy begins a compaction into a file at path. There is one at a time.
func (t *Table) StartCopy(path string) (*Copy, error) {
	to, err := Create(path, Options{Disk: t.options.Disk})
	if err != nil {
		_ = os.Remove(path) // it may not have been made
		return nil, fmt.Errorf("%w: %w", ErrCopy, err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.changed = map[string]struct{}{}
	return &Copy{from: t, to: to}, nil
}

// noteChanged tells the copy which keys a commit has changed. It is called after
// readers can see that commit, so whoever takes a key from the set and then reads it
// sees the change.
func (t *Table) noteChanged(writes []write) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.changed == nil || len(t.changed) > maxChanged {
		t.changed = nil
		return
	}
	for _, w := range writes {
		t.changed[string(w.key)] = struct{}{}
	}
}

// Advance copies about so many bytes, and reports whether that was all there
// was. It may run beside the table's own methods.
func (c *Copy) Advance(budget int) (caughtUp bool, err error) {
	c.from.mu.Lock()
	changed := c.from.changed
	if changed != nil {
		c.from.changed = map[string]struct{}{}
	}
	c.from.mu.Unlock()
	if changed == nil {
		return false, fmt.Errorf("%w: the table changes too fast", ErrCopy)
	}

	var (
		writes []write
		later  []write // changed keys that are beyond the budget
		total  uint64
	)
	add := func(key, value []byte) {
		writes = append(writes, write{key: key, value: value})
		budget -= len(key) + len(value)
	}
	if err := c.from.Read(func(v *View) {
		total = v.total
		for _, name := range slices.Sorted(maps.Keys(changed)) {
			key := []byte(name)
			if bytes.Compare(key, c.through) > 0 {
				break // the walk below comes to it
			}
			if budget <= 0 {
				later = append(later, write{key: key})
			} else if r, ok := v.Get(key); ok {
				add(key, r.stored())
			} else {
				add(key, nil)
			}
		}
		for r := range v.Rows(nil, After(c.through)) {
			if budget <= 0 {
				return
			}
			add(r.Key, r.stored())
			c.through = r.Key
		}
		caughtUp = len(later) == 0
	}); err != nil {
		return false, err
	}
	c.from.noteChanged(later)
	if err := c.to.apply(writes, total, copyFill); err != nil {
		return false, fmt.Errorf("%w: %w", ErrCopy, err)
	}
	return caughtUp, nil
}

// Finish copies what is left and puts the new file in the old one's place. It
// counts as one of the table's own methods. After an error, call Abandon.
func (c *Copy) Finish() error {
	const stepBytes = 4 << 20
	t := c.from
	for caughtUp := false; !caughtUp; {
		var err error
		if caughtUp, err = c.Advance(stepBytes); err != nil {
			return err
		}
	}
	c.to.base = t.Progress()
	if err := c.to.Update(func(tx *Tx) { tx.Put(firstKey, binary.BigEndian.AppendUint64(nil, c.to.base), nil) }); err != nil {
		return fmt.Errorf("%w: %w", ErrCopy, err)
	}
	// A file that was swapped or cut meanwhile must not be covered up.
	if err := t.Check(); err != nil {
		return err
	}
	if err := c.to.Rename(t.file.Path()); err != nil {
		return err
	}

	t.readers.Lock()
	old := t.file
	t.file, t.mapped, t.base = c.to.file, c.to.mapped, c.to.base
	t.audit = audit{}
	t.setCurrent(c.to.current)
	t.progress.Store(c.to.Progress())
	t.readers.Unlock()
	c.to = nil
	closeErr := old.Close()
	return errors.Join(closeErr, c.Abandon())
}

// Abandon ends the copy and removes its file, unless that has become the table's.
func (c *Copy) Abandon() error {
	c.from.mu.Lock()
	c.from.changed = nil
	c.from.mu.Unlock()
	if c.to == nil {
		return nil
	}
	to := c.to
	c.to = nil
	if to.file.Path() != c.from.file.Path() {
		_ = os.Remove(to.file.Path()) // the next Create removes it otherwise
	}
	return to.Close()
}
