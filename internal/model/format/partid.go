package format

import (
	"bytes"
	"cmp"
	"crypto/sha256"
)

// keptIDBytes is how much of a derived upload ID a pending part keeps when it is recoded.
// That marks the part as one whose identity follows from its salt, in a field that no
// release drops. The random rest need only differ from the part's other upload IDs.
const keptIDBytes = 8

// NewPart returns an empty part with a fresh salt, and the upload ID that follows from it.
func NewPart() Part {
	p := Part{Salt: NewID()}
	p.Upload = p.derivedUpload()
	return p
}

func (p Part) derivedUpload() ID {
	sum := sha256.Sum256(append([]byte("strew upload"), p.Salt[:]...))
	return ID(sum[:len(ID{})])
}

// Identity returns an ID for a part of a pending version that [Part.Recoded] does not change.
// It is the upload ID that the part was stored under.
func (p Part) Identity() ID {
	if derived := p.derivedUpload(); bytes.Equal(p.Upload[:keptIDBytes], derived[:keptIDBytes]) {
		return cmp.Or(p.FirstUpload, derived)
	}
	return cmp.Or(p.FirstUpload, p.Upload)
}

// Recoded returns a pending part with a new upload ID and the same identity.
func (p Part) Recoded() Part {
	identity := p.Identity()
	p.Upload = NewID()
	if identity == p.derivedUpload() {
		copy(p.Upload[:keptIDBytes], identity[:])
	}
	return p.WithIdentity(identity)
}

// RecodedForResealing is Recoded for a part whose new upload ID is about to become its
// identity, which must then not seem to follow from the salt. The note opens meanwhile.
func (p Part) RecodedForResealing() Part {
	p.FirstUpload = cmp.Or(p.FirstUpload, p.Upload)
	p.Upload = NewID()
	return p
}

// WithIdentity returns the part with this identity. It sets FirstUpload only if it must.
func (p Part) WithIdentity(identity ID) Part {
	p.FirstUpload = ID{}
	if p.Identity() != identity {
		p.FirstUpload = identity
	}
	return p
}
