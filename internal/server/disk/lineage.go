package disk

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// A Cause is why a store gave up its ID.
type Cause byte

// The causes. A new directory has none.
const (
	// Superseded says that another store has been entered in its place. Its
	// registers are as it left them.
	Superseded Cause = iota + 1
	// RolledBack says that it is an older copy of itself, and a later one may exist.
	RolledBack
	// Damaged says that its main file could be read only in part.
	Damaged
)

// A Lineage says what a store was before it took its present ID. The store keeps the
// registers from that time, as they may be the last copies. The node must decide
// whether it may answer with them.
type Lineage struct {
	Former cluster.StoreID // zero if it could not be read
	Cause  Cause
}

const lineageNote NoteKey = "lineage"

// Lineage returns zero for a store that began empty.
func (s *Store) Lineage() Lineage { return s.lineage }

func loadLineage(v *table.View) (l Lineage) {
	if row, ok := v.Get(lineageNote.key()); ok {
		f := fields(row.Head)
		l.Former = cluster.StoreID(f.uint64())
		l.Cause = Cause(f.byte())
	}
	return l
}

// relabel gives the store a new ID.
func (s *Store) relabel(b *batch, l Lineage) {
	b.Put([]byte{labelRow}, encodeLabel(cluster.NewStoreID(), s.identity()), nil)
	if l.Cause != 0 {
		b.Put(lineageNote.key(), append(be.AppendUint64(nil, uint64(l.Former)), byte(l.Cause)), nil)
	}
}

// RetireRolledBack gives up the ID of a store that is an older copy of itself, and
// deletes the given notes, which are bound to that ID. It fails the store with
// ErrRetired. The next Open finds everything else, under a new ID.
func (s *Store) RetireRolledBack(notes ...NoteKey) error {
	return s.giveUpID(RolledBack, ErrRetired, notes)
}

// RetireSuperseded is like RetireRolledBack, for a store that another has replaced in
// the map. It fails the store with ErrSuperseded.
func (s *Store) RetireSuperseded(notes ...NoteKey) error {
	return s.giveUpID(Superseded, ErrSuperseded, notes)
}

func (s *Store) giveUpID(cause Cause, failure error, notes []NoteKey) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	if s.main == nil {
		return ErrReadOnly
	}
	return s.betweenCommits(func() error {
		err := s.main.Update(func(tx *table.Tx) {
			s.relabel(&batch{Tx: tx}, Lineage{s.id, cause})
			for _, note := range notes {
				tx.Delete(note.key())
			}
		})
		if boltfile.NoSpace(err) && cause == RolledBack {
			// It must not be trusted again, and a rename takes no room.
			err = s.retireMain(retiredName)
		}
		if err == nil {
			s.stop(failure)
		}
		return err
	})
}
