package wire

import (
	"net/http"
	"strconv"

	"github.com/strew/strew/internal/model/cluster"
)

// Mark has a node mark its data directory with a format that the map is about to take, or
// has. A node that does not know the format answers with errkind.Invalid.
var Mark = Route[MarkRequest, MarkReply]{name: "mark"}

// MarkRequest names the format.
type MarkRequest struct {
	Format cluster.Format `cbor:"1,keyasint"`
}

// MarkReply says which store has been marked.
type MarkReply struct {
	Store cluster.StoreID `cbor:"1,keyasint"`
}

// FormatHeader is the header in which a request says the latest format that its sender knows.
const FormatHeader = "Strew-Format"

var latestFormat = strconv.Itoa(int(cluster.LatestFormat))

// SendersFormat returns the latest format that the sender of a request knows.
func SendersFormat(r *http.Request) cluster.Format {
	format, err := strconv.ParseUint(r.Header.Get(FormatHeader), 10, 32)
	if err != nil {
		return cluster.Format1 // the first release sends no such header
	}
	return cluster.Format(format)
}
