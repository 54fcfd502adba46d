package safety_test

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

// expectProblems wants each text in a problem of some short run, on the seeds that suit.
func (tr trial) expectProblems(t *testing.T, suits func(seed uint64) bool, texts ...string) {
	t.Helper()
	tr.adjust = func(o *safety.Options) { o.Duration, o.Phases = 6*time.Second, nil }
	for seed := uint64(0); seed < 30 && len(texts) > 0; seed++ {
		if suits(seed) {
			result, _ := tr.run(t, seed)
			problems := strings.Join(result.Problems, "\n")
			texts = slices.DeleteFunc(texts, func(text string) bool { return strings.Contains(problems, text) })
		}
	}
	if len(texts) > 0 {
		t.Errorf("no seed had a problem with %q", texts)
	}
}

func anySeed(uint64) bool { return true }

// rewrite has edit change the requests on a route.
func rewrite[Req, Reply any](route wire.Route[Req, Reply], edit func(from rig.Party, req *Req)) memory.Tap {
	return func(_ context.Context, m *memory.Message) error {
		if m.Path != route.Path() || m.Request != nil {
			return nil
		}
		var req Req
		epoch, err := wire.Decode(m.Body, &req)
		if err != nil {
			return err
		}
		edit(m.From, &req)
		m.Body = wire.Encode(epoch, &req)
		return nil
	}
}

func tapped(tap memory.Tap) func(*rigtest.Cluster) rig.Live {
	return func(c *rigtest.Cluster) rig.Live {
		c.Tap(tap)
		return c.Cluster
	}
}

func TestCatchesAPartThatIsLost(t *testing.T) {
	dropParts := rewrite(wire.Step, func(_ rig.Party, req *wire.StepRequest) {
		record := must.Have(format.DecodeRecord(req.Request.Value.Record))
		for _, v := range record.Pending {
			v.Parts, v.Size = nil, 0
		}
		req.Request.Value.Record = record.Encode()
	})
	trial{wrap: tapped(dropParts)}.expectProblems(t, safety.HasUploads, "#")
}

func TestCatchesAWrongReadInAnotherBucket(t *testing.T) {
	trial{faults: []rig.Fault{rig.Buckets}, wrap: func(c *rigtest.Cluster) rig.Live {
		first := c.Peers().Map().Buckets[0].ID
		c.Tap(rewrite(wire.Scan, func(from rig.Party, q *format.Query) {
			if q.Bucket != first && strings.HasPrefix(string(from), "client") {
				q.Prefix = []byte("nothing")
			}
		}))
		return c.Cluster
	}}.expectProblems(t, safety.HasExtraBuckets, `the history of "bucket2:`)
}

func TestCatchesTheRemovalOfABucketThatIsNotEmpty(t *testing.T) {
	overlook := rewrite(wire.Scan, func(from rig.Party, q *format.Query) {
		const fewNames = 10 // only the removal's own look asks for so few
		if from == "admin" && q.Limit < fewNames {
			q.Prefix = []byte("nothing")
		}
	})
	trial{faults: []rig.Fault{rig.Buckets}, wrap: tapped(overlook)}.expectProblems(t, anySeed, `the history of "temporary:`)
}

// generous gives each client more than it was meant to have.
type generous struct{ *memory.Cluster }

func (g generous) Issue(id pki.Identity) (pki.Credential, error) {
	if id.Role == pki.Client {
		id.Grants = []pki.Grant{{Bucket: pki.AnyBucket, Rights: pki.Write}}
	}
	return g.Cluster.Issue(id)
}

func TestCatchesAReaderThatMayWrite(t *testing.T) {
	wrap := func(c *rigtest.Cluster) rig.Live { return generous{c.Cluster} }
	earlyReader := func(seed uint64) bool { return seed >= 3 } // the first seeds issue no reader in time
	trial{faults: []rig.Fault{rig.Revoke}, wrap: wrap}.expectProblems(t, earlyReader, "which may only read:default")
}

func TestCatchesARevocationThatDoesNotHold(t *testing.T) {
	forget := rewrite(wire.Propose, func(_ rig.Party, proposal *wire.Proposal) {
		m := must.Have(cluster.Decode(proposal.Map))
		m.Revoked = nil
		proposal.Map = m.Encode()
	})
	trial{faults: []rig.Fault{rig.Revoke}, wrap: tapped(forget)}.expectProblems(t, anySeed,
		"which it knows to be revoked", "has been undone")
}

func TestCatchesANodeThatARevokedAdminCanForce(t *testing.T) {
	agree := func(_ context.Context, m *memory.Message) error {
		if m.Path == wire.Force.Path() && m.Request != nil {
			m.Status, m.Body = http.StatusOK, wire.Encode(0, &wire.None{})
		}
		return nil
	}
	trial{faults: []rig.Fault{rig.Revoke}, wrap: tapped(agree)}.expectProblems(t, anySeed, "which has been revoked")
}

func TestCatchesABallotThatSpreads(t *testing.T) {
	trial{faults: []rig.Fault{rig.Extreme}, wrap: func(c *rigtest.Cluster) rig.Live {
		c.Tap(rewrite(wire.Step, func(from rig.Party, req *wire.StepRequest) {
			if from == "client2" && req.Request.Op == register.Prepare && req.Key.Name == "0/b" {
				req.Key.Name, req.Request.Ballot.Count = "elsewhere", 1<<62
			}
		}))
		return c.Cluster
	}}.expectProblems(t, anySeed, "has spread to bucket default")
}

func TestAnExtremeBucketThatHasLeftTheMapIsCounted(t *testing.T) {
	for want := range 2 {
		result, _ := trial{faults: []rig.Fault{rig.Extreme}, adjust: briefly(), wrap: func(c *rigtest.Cluster) rig.Live {
			if p := c.Peers(); want > 0 {
				time.AfterFunc(2*time.Second, func() { _ = admin.RemoveBucket(context.Background(), p, "extreme") }) // the count shows a failure
			}
			return c.Cluster
		}}.run(t, 1)
		if result.DroppedBuckets != want {
			t.Errorf("%d buckets are counted, want %d", result.DroppedBuckets, want)
		}
	}
}

func TestBundlesForm(t *testing.T) {
	o := inVirtualTime(1, rig.Spec{Nodes: 3, Bundles: true})
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		c.Tap(refuse(wire.Bundle.Path(), "client"))
		p := c.Peers()
		m := p.Map()
		query := &wire.StepRequest{Key: format.Key{Bucket: m.Buckets[0].ID, Name: "a"}, Request: register.Request{Op: register.Query}}
		answers := peers.AskAll(t.Context(), p, time.Second, slices.Repeat(m.Names()[:1], 8), wire.Step, m.Epoch, query)
		if !slices.ContainsFunc(answers, func(a peers.Answer[register.Reply]) bool { return a.Err != nil }) {
			t.Error("no request went in a bundle")
		}
	})
}
