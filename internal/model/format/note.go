package format

import (
	"slices"

	"github.com/strew/strew/internal/base/errkind"
)

// SealNote returns what the part keeps as its Note. It salts with the ID of the
// part's pieces, which salts nothing else.
func (p Part) SealNote(objectKey, note []byte) ([]byte, error) {
	sealer, err := NewSealer(objectKey, p.Upload)
	if err != nil {
		return nil, err
	}
	return sealer.Seal(slices.Grow(note, TagBytes), 0, true), nil
}

// OpenNote returns what was given to SealNote.
func (p Part) OpenNote(objectKey []byte) ([]byte, error) {
	sealer, err := NewSealer(objectKey, p.Upload)
	if err != nil {
		return nil, err
	}
	note, err := sealer.Open(slices.Clone(p.Note), 0, true)
	if err != nil {
		return nil, errkind.Damaged.Errorf("the note of part %d does not decrypt; send the part again", p.Number)
	}
	return note, nil
}
