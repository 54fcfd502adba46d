package wire

// Lapsed asks a node which of some certificates it would refuse even if they were
// not revoked: those long expired by its clock, and those of an authority that it
// does not trust.
var Lapsed = Route[Serials, Serials]{name: "lapsed"}

// Serials lists certificates, as a map's revocations do.
type Serials struct {
	List []string `cbor:"1,keyasint,omitempty"`
}
