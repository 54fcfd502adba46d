package table

import (
	"sync/atomic"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

// Lenient is a table that is opened read-only, to get what is left of it. In its view,
// [View.Rows] skips damage, while [View.Get] still reports it.
type Lenient struct {
	data    boltfile.Mapping
	view    *View
	damaged atomic.Bool
}

// OpenLenient changes and locks nothing. It fails with [boltfile.ErrDamaged]
// only if no row can be reached.
func OpenLenient(path string) (*Lenient, error) {
	data, err := boltfile.Map(path)
	if err != nil {
		return nil, err
	}
	r, err := lenientOf(data)
	if err != nil {
		_ = data.Close() // the first error says more
	}
	return r, err
}

func lenientOf(data boltfile.Mapping) (*Lenient, error) {
	r := &Lenient{data: data}
	if err := boltfile.Guard(func() { r.view = ViewOf(boltfile.Read(data)) }); err != nil {
		r.damaged.Store(true)
		if err := boltfile.Guard(func() { r.view = ViewOf(boltfile.ReadLeniently(data)) }); err != nil {
			return nil, err
		}
	}
	r.view.onDamage = func() { r.damaged.Store(true) }
	return r, nil
}

// Read is [Table.Read].
func (r *Lenient) Read(read func(*View)) error {
	err := boltfile.Guard(func() { read(r.view) })
	if err != nil {
		r.damaged.Store(true)
	}
	return err
}

// Damaged reports whether anything read so far may have been incomplete or out of date.
func (r *Lenient) Damaged() bool { return r.damaged.Load() }

// Close unmaps the file. Nothing may be reading.
func (r *Lenient) Close() error { return r.data.Close() }

// MarkDamaged makes Damaged true, for a reason that lies outside the file.
func (r *Lenient) MarkDamaged() { r.damaged.Store(true) }
