package heal

import (
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

func TestAFruitlessSurveyPausesForItsWorkAndNotForASilentNode(t *testing.T) {
	p := new(peers.Peers)
	p.Timing.StragglerWait = time.Second
	s := &Steward{Peers: p, buckets: map[cluster.BucketID]*bucketState{1: {surveyed: true}, 2: {surveyed: true}, 3: {}}}
	for _, test := range []struct {
		pages      int
		took, want time.Duration
	}{
		{1, 20 * time.Millisecond, 400 * time.Millisecond},
		{500, 10 * time.Second, 200 * time.Second},
		{1, 10 * time.Second, 20 * time.Second}, // two timeouts
	} {
		sw := &sweep{m: new(cluster.Map), surveyPages: test.pages, surveyTime: test.took}
		if got := s.pauseAfter(sw); got != test.want {
			t.Errorf("after %d pages in %s it pauses for %s, not %s", test.pages, test.took, got, test.want)
		}
	}
}
