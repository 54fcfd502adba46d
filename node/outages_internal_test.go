package node

import (
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

func TestADoubtCountsOnlyIfTheLargerSideAnsweredDuringIt(t *testing.T) {
	// The observer pings b and c, and knows of the others through gossip and probes.
	const watched, round = "bcdefg", 2 * time.Second
	// A step is a sample: who seems down, and who has just answered.
	type step struct{ down, answered string }
	for name, c := range map[string]struct {
		cut  []step
		want time.Duration
	}{
		"the neighbours are cut off":       {[]step{{"bc", ""}, {"bc", "de"}, {"bc", "fg"}, {"bc", ""}}, 4 * round},
		"gossip is slow to show the cut":   {[]step{{"bc", ""}, {"bc", ""}, {"bc", ""}, {"bc", ""}}, 0},
		"only the smaller side answers":    {[]step{{"bc", ""}, {"bc", "de"}, {"bc", "de"}, {"bc", "de"}}, 0},
		"answers come as the cut begins":   {[]step{{"bc", "defg"}, {"bc", ""}, {"bc", ""}}, 0},
		"answers come as the cut ends":     {[]step{{"bc", ""}, {"bc", ""}, {"bc", "defg"}}, 0},
		"the observer is cut off later on": {[]step{{"bc", ""}, {"bc", "defg"}, {"bc", ""}, {watched, ""}}, 0},
	} {
		var h peerHistory
		now, answered := time.Unix(0, 0), map[cluster.NodeName]time.Time{}
		add := func(s step) {
			now = now.Add(round)
			sample := outageSample{
				observer: "a", at: now, elapsed: round, fewNeighbours: s.down != "",
				up: map[cluster.NodeName]bool{}, answered: answered,
			}
			for _, node := range watched {
				sample.up[cluster.NodeName(node)] = true
			}
			for _, node := range s.down {
				sample.up[cluster.NodeName(node)] = false
			}
			for _, node := range s.answered {
				answered[cluster.NodeName(node)] = now
			}
			if s.down == "" {
				sample.running = map[cluster.NodeName]time.Duration{"b": time.Hour, "c": time.Hour}
			}
			h.addOutages(sample)
		}
		add(step{answered: watched})
		for _, s := range c.cut {
			add(s)
		}
		add(step{answered: watched})
		if got := h.outages().Nodes["b"].Down; got != c.want {
			t.Errorf("%s: a neighbour was down for %v, want %v", name, got, c.want)
		}
	}
}
