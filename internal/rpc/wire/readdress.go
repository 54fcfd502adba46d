package wire

import "github.com/strew/strew/internal/model/cluster"

// Readdress tells a node where the nodes are, while the map cannot.
var Readdress = Route[Addresses, None]{name: "readdress"}

// Addresses is the roster of the request's epoch, with new addresses for some nodes.
type Addresses struct {
	Roster []cluster.Node     `cbor:"1,keyasint"`
	Moved  []cluster.NodeName `cbor:"2,keyasint"` // those nodes
}
