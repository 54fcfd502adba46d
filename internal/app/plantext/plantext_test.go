package plantext

import (
	"strings"
	"testing"

	"github.com/strew/strew/plan"
)

var (
	dispersed  = plan.Plan{Scheme: plan.Disperse, M: 4, N: 6, Threshold: 3, Design: "subsets", Replicas: 5, ReadQuorum: 2}
	shared     = plan.Plan{Scheme: plan.Share, N: 7, Threshold: 3, Design: "blocks:0,1;1,2", Replicas: 5, ReadQuorum: 2}
	replicated = plan.Plan{Scheme: plan.Replicate, Replicas: 5, ReadQuorum: 2}
)

func TestPhrases(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Brief(dispersed), "disperse 4 of 6, key 3, record r2 w4 of 5"},
		{Brief(shared), "share 3 of 7, record r2 w4 of 5"},
		{Brief(replicated), "replicate, record r2 w4 of 5"},
		{Legend(dispersed), "(4, 6), g = 5, r = 2"},
		{Legend(shared), "3 of 7, g = 5, r = 2"},
		{Legend(replicated), "g = 5, r = 2"},
		{Secret(dispersed), "key"},
		{Secret(shared), "value"},
		{DesignName(shared), "your own"},
		{Downtime(1e-4), "52.6 minutes"},
		{Survival(0, 0, "zone"), "Reads and writes survive no failed zone."},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}

func TestExplain(t *testing.T) {
	const want = `Plan for 7 nodes, each up 99% of the time:
  Failures      Reads survive any 2 failed nodes, and writes survive any one failed node.
  Data          Each object is encrypted and cut into 6 pieces; any 4 can rebuild it.
  Key           Any 3 of the 6 holders can rebuild it, and fewer learn nothing (design: subsets).
  Record        It has 5 replicas; a read needs 2 and a write 4.
  Overhead      1.5 bytes are on disk for each byte stored.
  Availability  99.988% (3.9 nines) with 90% reads: down 1 hour a year.
`
	var out strings.Builder
	Explain(&out, dispersed, plan.EvenRoster(7, 0), plan.Goal{})
	if out.String() != want {
		t.Errorf("got\n%s", &out)
	}
}

func TestAVagueUptimeIsNotShown(t *testing.T) {
	if EnoughHistory(0, 0) || EnoughHistory(60, 0.3) || !EnoughHistory(60, 0.25) {
		t.Error("an uptime is shown without history, or hidden with enough")
	}
}
