package format

import (
	"slices"

	"github.com/strew/strew/internal/base/errkind"
)

// SealNote encrypts a note for the part's Note field. Its salt is the part's Identity,
// which is the salt of nothing else, so the note has a key of its own.
func (p Part) SealNote(objectKey, note []byte) ([]byte, error) {
	sealer, err := NewSealer(objectKey, p.Identity())
	if err != nil {
		return nil, err
	}
	return sealer.Seal(slices.Grow(note, TagBytes), 0, true), nil
}

// OpenNote returns what was given to SealNote. A client of the first release may have
// dropped FirstUpload, or recoded the part itself, so it tries each ID that can be the salt.
func (p Part) OpenNote(objectKey []byte) ([]byte, error) {
	for _, salt := range []ID{p.Identity(), p.Upload, p.derivedUpload()} {
		sealer, err := NewSealer(objectKey, salt)
		if err != nil {
			return nil, err
		}
		if note, err := sealer.Open(slices.Clone(p.Note), 0, true); err == nil {
			return note, nil
		}
	}
	return nil, errkind.Damaged.Errorf("the note of part %d does not decrypt; send the part again", p.Number)
}
