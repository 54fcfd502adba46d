package safety_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/node"
	"github.com/strew/strew/plan"
)

// A trial is a run on three nodes, with something wrapped round their network or disks.
type trial struct {
	goal      plan.Goal
	faults    []rig.Fault
	wrapDisk  func(cluster.NodeName, disk.Disk) disk.Disk
	configure func(cluster.NodeName, *node.Config)
	wrap      func(*rigtest.Cluster) rig.Live
	adjust    func(*safety.Options)
}

// run returns the result, and the folder with its evidence.
func (tr trial) run(t *testing.T, seed uint64) (result *safety.Result, evidence string) {
	o := inVirtualTime(seed, rig.Spec{Nodes: 3, Goal: tr.goal, Upkeep: safety.Upkeep(seed)})
	o.WrapDisk, evidence = tr.wrapDisk, t.TempDir()
	o.Configure = tr.configure
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		live, o := rig.Live(c.Cluster), options(seed, tr.faults...)
		if o.Duration, o.Settle = 20*time.Second, 30*time.Second; tr.adjust != nil {
			tr.adjust(&o)
		}
		if tr.wrap != nil {
			live = tr.wrap(c)
		}
		var err error
		if result, err = safety.Run(t.Context(), live, o); err == nil {
			err = result.Keep(t.Context(), live, evidence)
		}
		if err != nil {
			t.Fatal(err)
		}
	})
	return result, evidence
}

// catch wants the trial to pass without its sabotage, and some seed to expose it.
// Most seeds do; the rest of them are for the scheduler's sake.
func (tr trial) catch(t *testing.T, exposed func(*safety.Result) bool) (evidence string) {
	t.Helper()
	if honest, _ := (trial{goal: tr.goal, faults: tr.faults}).run(t, 1); len(honest.Problems) > 0 {
		t.Fatalf("without the sabotage: %q", honest.Problems)
	}
	for seed := range uint64(30) {
		if result, evidence := tr.run(t, seed); exposed(result) && len(result.Problems) > 0 {
			t.Logf("seed %d: %s", seed, result.Problems[0])
			return evidence
		}
	}
	t.Fatal("no seed exposed the sabotage")
	return ""
}

func notLinearizable(r *safety.Result) bool { return len(r.Illegal) > 0 }

var majority = plan.Goal{Scheme: plan.Replicate, Replicas: 3, ReadQuorum: 2}

// Two clients each count one replica twice, and so make do with a quorum of one.
func TestCatchesAQuorumThatIsTooSmall(t *testing.T) {
	evidence := trial{goal: majority, faults: []rig.Fault{rig.Partition}, wrap: func(c *rigtest.Cluster) rig.Live {
		twice := map[rig.Party]rig.Party{"client1": "node1", "client2": "node3"}
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if node, ok := twice[m.From]; ok && m.To == "node2" && m.Path == wire.Step.Path() {
				m.To = node
			}
			return nil
		})
		return c.Cluster
	}}.catch(t, notLinearizable)

	for pattern, want := range map[string]string{
		"schedule.txt": "partition", "history.jsonl": `"kind":"store"`, "nodes.log": "listening", "name-*.html": "store",
	} {
		paths, _ := filepath.Glob(filepath.Join(evidence, pattern))
		if len(paths) == 0 {
			t.Errorf("the evidence has no %s", pattern)
		} else if text, err := os.ReadFile(paths[0]); err != nil || !strings.Contains(string(text), want) {
			t.Errorf("%s lacks %q: %v", pattern, want, err)
		}
	}
}

// A hastyDisk never syncs the files with records, or else those with large pieces.
type hastyDisk struct {
	disk.Disk
	records bool
}

func (d hastyDisk) Open(path string, options *bolt.Options) (*bolt.DB, error) {
	options.NoSync = options.NoSync || d.records
	return d.Disk.Open(path, options)
}

func (d hastyDisk) Sync(f *os.File) error {
	if info, err := f.Stat(); err != nil || !info.IsDir() {
		return err
	}
	return d.Disk.Sync(f)
}

func TestCatchesAnAcknowledgementBeforeTheSync(t *testing.T) {
	hasty := func(records bool) func(cluster.NodeName, disk.Disk) disk.Disk {
		return func(_ cluster.NodeName, d disk.Disk) disk.Disk { return hastyDisk{d, records} }
	}
	t.Run("records", func(t *testing.T) {
		trial{goal: majority, faults: []rig.Fault{rig.PowerCut}, wrapDisk: hasty(true)}.catch(t, func(r *safety.Result) bool {
			return len(r.Lost)+len(r.Illegal) > 0
		})
	})
	t.Run("pieces", func(t *testing.T) {
		trial{faults: []rig.Fault{rig.PowerCut}, wrapDisk: hasty(false)}.catch(t, func(r *safety.Result) bool {
			return strings.Contains(strings.Join(r.Problems, ""), "damaged")
		})
	})
}

// amnesia wipes a node's records and leaves its store's ID, so that it goes on voting.
type amnesia struct {
	*memory.Cluster
	bucket cluster.BucketID
}

func (a amnesia) Wipe(ctx context.Context, node cluster.NodeName) error {
	if err := a.Kill(ctx, node); err != nil {
		return err
	}
	s, err := disk.Open(a.DataDir(node), disk.Options{Cluster: a.Authority().Cluster, Node: node})
	if err != nil {
		return err
	}
	return errors.Join(s.Purge(a.bucket, cluster.AllPartitions()), s.Close(), a.Start(ctx, node))
}

func TestCatchesAWipedReplicaThatVotes(t *testing.T) {
	readOne := plan.Goal{Scheme: plan.Replicate, Replicas: 3, ReadQuorum: 1}
	trial{goal: readOne, faults: []rig.Fault{rig.Wipe}, wrap: func(c *rigtest.Cluster) rig.Live {
		return amnesia{c.Cluster, c.Peers().Map().Buckets[0].ID}
	}}.catch(t, notLinearizable)
}

func TestCatchesAClusterThatDoesNotHeal(t *testing.T) {
	trial{faults: []rig.Fault{rig.Wipe}, wrap: func(c *rigtest.Cluster) rig.Live {
		c.Tap(refuse(wire.RepairSeat.Path(), "node"))
		return c.Cluster
	}}.catch(t, func(r *safety.Result) bool { return !r.Healed })
}

// refuse fails the requests on a path from parties whose names begin so.
func refuse(path, from string) memory.Tap {
	return func(_ context.Context, m *memory.Message) error {
		if m.Path == path && strings.HasPrefix(string(m.From), from) {
			return os.ErrClosed
		}
		return nil
	}
}

func TestRunsThatProveNothing(t *testing.T) {
	kills := []rig.Fault{rig.Kill}
	for want, tr := range map[string]trial{
		"ran out of time": {faults: kills, adjust: func(o *safety.Options) { o.CheckTime = 0 }},
		"no fault":        {},
		"with 0 stores": {faults: kills, wrap: func(c *rigtest.Cluster) rig.Live {
			refusePuts := refuse(wire.Put.Path(), "client")
			c.Tap(func(ctx context.Context, m *memory.Message) error {
				if m.From == finalClient {
					return nil
				}
				return refusePuts(ctx, m)
			})
			return c.Cluster
		}},
	} {
		if result, _ := tr.run(t, 1); len(result.Problems) > 0 || !strings.Contains(strings.Join(result.Doubts, ""), want) {
			t.Errorf("want a doubt of %q; got the problems %q and the doubts %q", want, result.Problems, result.Doubts)
		}
	}
}
