package objects

import (
	"unicode/utf8"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
)

// CheckMetadata returns an error if metadata cannot be stored.
func CheckMetadata(metadata map[string]string) error {
	for k, v := range metadata {
		if !utf8.ValidString(k) || !utf8.ValidString(v) {
			return errkind.Invalid.Errorf("the metadata %q is not UTF-8; encode it as text", k)
		}
	}
	if size := format.MetadataBytes(metadata); size > format.MaxMetadataBytes {
		return errkind.Invalid.Errorf("the metadata has %d bytes; keep it to %d", size, format.MaxMetadataBytes)
	}
	return nil
}
