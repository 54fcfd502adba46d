package seats

import (
	"testing"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/wire"
)

func TestARenewalNamesEveryPartOnceInRequestsThatAHolderTakes(t *testing.T) {
	const parts = 10_000
	withSpares(t, 0, func(t *testing.T, s scene) {
		for range parts {
			s.upload.seats[1].want[format.Holding{Kind: format.Piece, ID: format.NewID(), Seat: 1}] = 1
		}
		named, spans := map[format.Holding]bool{}, 0
		for _, segment := range s.upload.renewalSegments() {
			if len(segment.spans[1]) > wire.MaxChunks {
				t.Errorf("a request has %d spans", len(segment.spans[1]))
			}
			for _, span := range segment.spans[1] {
				named[span.Holding] = true
				spans++
			}
		}
		if len(named) != parts || spans != parts {
			t.Errorf("%d spans name %d of the %d parts", spans, len(named), parts)
		}
	})
}
