package format

import "github.com/strew/strew/internal/base/codec"

// UploadsIn is [Record.Uploads] for an encoded record. Unlike [DecodeRecord] it builds
// no design and no list of parts, so its time depends on the record's length alone.
// A record that is unreadable has none.
func UploadsIn(encoded []byte) Uploads {
	var outline struct {
		Current *struct{} `cbor:"1,keyasint"`
		Pending []struct {
			Size int64 `cbor:"2,keyasint"`
		} `cbor:"2,keyasint"`
	}
	if codec.Decode(encoded, &outline) != nil || len(outline.Pending) > MaxPending {
		return Uploads{}
	}
	var r Record
	if outline.Current != nil {
		r.Current = new(Version)
	}
	for _, v := range outline.Pending {
		r.Pending = append(r.Pending, &Version{Size: v.Size})
	}
	return r.Uploads()
}
