package disk

import (
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/table"
)

// Limits of a note.
const (
	MaxNoteKeyBytes = 1 << 10
	MaxNoteBytes    = 16 << 20
)

// Map returns the last map that was synced, or nil.
func (s *Store) Map() *cluster.Map { return s.current.Load() }

// SetMap stores a map, unless its epoch is not above the stored one's.
func (s *Store) SetMap(m *cluster.Map) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	if m.Cluster != s.options.Cluster {
		return errkind.Invalid.Errorf("the map is of cluster %q, and this node of %q", m.Cluster, s.options.Cluster)
	}
	if err := m.Check(); err != nil {
		return err
	}
	encoded := m.Encode()
	return s.update(len(encoded), func(b *batch) error {
		if m.Epoch > 0 && (b.newest == nil || b.newest.Epoch < m.Epoch) {
			b.Put([]byte{mapRow}, encoded, nil)
			b.newest = m
		}
		return nil
	})
}

// A NoteKey names a note: a small value of the node's own that is a promise,
// like a register, and so is lost only with the store's ID.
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

// SetMemo stores a note that nobody else counts on. It is synced like any other,
// but leaves [Store.Promised] as it is.
func (s *Store) SetMemo(key NoteKey, note []byte) error { return s.setNote(key, note, true) }

func (s *Store) setNote(key NoteKey, note []byte, memo bool) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	if len(key) > MaxNoteKeyBytes || len(note) > MaxNoteBytes {
		return errkind.Invalid.Errorf("a note has a key of at most %d bytes and a value of at most %d", MaxNoteKeyBytes, MaxNoteBytes)
	}
	return s.submit(&change{bytes: len(note), bookkeeping: memo, apply: func(b *batch) error {
		if len(note) == 0 {
			b.Delete(key.key())
		} else {
			b.Put(key.key(), note, nil)
		}
		return nil
	}})
}
