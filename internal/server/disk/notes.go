package disk

import (
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/server/disk/table"
)

// Limits of a note.
const (
	MaxNoteKeyBytes = 1 << 10
	MaxNoteBytes    = 16 << 20
)

// A NoteKey names a note: a small value that the node stores for itself. Like a
// register, a note is never lost while the store keeps its ID.
type NoteKey string

func (k NoteKey) key() []byte { return append([]byte{noteRow}, k...) }

// Note returns a note, or nil if there is none.
func (s *Store) Note(key NoteKey) (note []byte, err error) {
	if err := s.beginCall(); err != nil {
		return nil, err
	}
	defer s.calls.Done()
	err = s.read(func(v *table.View) {
		r, _ := v.Get(key.key())
		note = r.Head
	})
	return note, err
}

// SetNote stores a note. An empty one removes it.
func (s *Store) SetNote(key NoteKey, note []byte) error { return s.setNote(key, note, false) }

// SetLocalNote stores a note that no other node counts on. It is synced like any other,
// but does not advance [Store.Promised].
func (s *Store) SetLocalNote(key NoteKey, note []byte) error { return s.setNote(key, note, true) }

func (s *Store) setNote(key NoteKey, note []byte, bookkeeping bool) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	if len(key) > MaxNoteKeyBytes || len(note) > MaxNoteBytes {
		return errkind.Invalid.Errorf("a note has a key of at most %d bytes and a value of at most %d", MaxNoteKeyBytes, MaxNoteBytes)
	}
	return s.submit(&change{bytes: len(note), bookkeeping: bookkeeping, apply: func(b *batch) error {
		if len(note) == 0 {
			b.Delete(key.key())
		} else {
			b.Put(key.key(), note, nil)
		}
		return nil
	}})
}
