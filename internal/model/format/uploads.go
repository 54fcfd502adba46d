package format

// Uploads counts the unfinished uploads of some records.
type Uploads struct {
	Count int64 `cbor:"1,keyasint,omitempty"`
	Bytes int64 `cbor:"2,keyasint,omitempty"` // of the parts that they have
	// Alone counts the records that have uploads and no object.
	Alone int64 `cbor:"3,keyasint,omitempty"`
}

// Add counts other records' uploads too.
func (u *Uploads) Add(other Uploads) {
	u.Count += other.Count
	u.Bytes += other.Bytes
	u.Alone += other.Alone
}

// Uploads counts the record's pending versions.
func (r Record) Uploads() Uploads {
	u := Uploads{Count: int64(len(r.Pending))}
	for _, v := range r.Pending {
		u.Bytes += v.Size
	}
	if r.Current == nil && u.Count > 0 {
		u.Alone = 1
	}
	return u
}
