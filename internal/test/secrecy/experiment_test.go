package secrecy

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// A shape is how a secret is dealt.
type shape struct {
	n, threshold int
	design       repair.Spec
}

func (s shape) String() string { return fmt.Sprintf("%s,n=%d,τ=%d", s.design, s.n, s.threshold) }

func shapeOf(v *format.Version) shape { return shape{len(v.Holders), v.Threshold, v.Design} }

// A setup says which experiment to run.
type setup struct {
	nodes   int
	scheme  plan.Scheme // Share by default
	shape   shape
	objects int // 1 by default
	// valueBytes must exceed the number of unknowns. An attempt adds about τ(2σ′ + σ) of them,
	// where σ′ is the new dealing's.
	valueBytes int
	away       time.Duration // by default, longer than any test
	seed       uint64
}

// An experiment is a cluster with some objects, which a recorder has watched from its start.
type experiment struct {
	*rigtest.Cluster
	t        *testing.T
	setup    setup
	recorder *recorder
	peers    *peers.Peers
	bucket   *client.Bucket
	random   *rand.Rand

	keys            []format.Key
	values, secrets [][]byte // by object
	threshold       int      // the least τ that the bucket has had
}

func run(t *testing.T, s setup, test func(*testing.T, *experiment)) {
	t.Helper()
	s.scheme, s.objects = cmp.Or(s.scheme, plan.Share), cmp.Or(s.objects, 1)
	r := newRecorder(s.valueBytes)
	if s.scheme == plan.Disperse {
		r = newRecorder(format.KeyBytes)
	}
	o := rigtest.Nodes(s.nodes)
	o.Goal, o.Seed, o.Bundles, o.WrapDisk = s.goal(s.shape), s.seed, true, r.watchDisk
	o.Upkeep = rig.Upkeep{Away: cmp.Or(s.away, time.Hour), Lease: 4 * time.Second, Grace: time.Second}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		c.Tap(r.tap)
		e := &experiment{
			Cluster: c, t: t, setup: s, recorder: r, peers: c.Peers(), bucket: c.Bucket(),
			random: rand.New(rand.NewPCG(s.seed, 0)), threshold: s.shape.threshold,
		}
		c.Await(func() error {
			e.peers.Refresh(t.Context(), e.peers.Map())
			return e.peers.Map().CheckReshares()
		})
		e.storeObjects()
		test(t, e)
	})
}

// goal pins the quorums too, so that a change of shape moves no records.
func (s setup) goal(to shape) plan.Goal {
	return plan.Goal{Scheme: s.scheme, N: to.n, Threshold: to.threshold, Design: to.design, Replicas: 3, ReadQuorum: 2}
}

// storeObjects stores them all at once, so that their requests share bundles.
func (e *experiment) storeObjects() {
	s, bucket := e.setup, e.peers.Map().BucketNamed(cluster.DefaultBucket).ID
	e.values = slices.Collect(slices.Chunk(rigtest.Data(s.objects*s.valueBytes), s.valueBytes))
	var storing errgroup.Group
	for object, value := range e.values {
		name := fmt.Sprint("object", object)
		e.keys = append(e.keys, format.Key{Bucket: bucket, Name: format.Name(name)})
		storing.Go(func() error {
			_, err := e.bucket.Store(e.t.Context(), name, bytes.NewReader(value), client.StoreOptions{})
			return err
		})
	}
	must.Succeed(e.t, storing.Wait())
	for object := range e.keys {
		e.secrets = append(e.secrets, e.secretOf(object))
	}
}

// secretOf returns an object's value, or under Disperse its key.
func (e *experiment) secretOf(object int) []byte {
	if e.setup.scheme == plan.Share {
		return e.values[object]
	}
	source := seats.Source{Peers: e.peers, Epoch: e.peers.Map().Epoch, Key: e.keys[object], Version: e.version(object)}
	return must.Have(source.Secret(e.t.Context()))
}

// version returns what an object is now.
func (e *experiment) version(object int) (v *format.Version) {
	e.Await(func() error {
		now, err := records.Read(e.t.Context(), e.peers, e.keys[object])
		v = now.Record.Current
		return err
	})
	return v
}

// shuffled returns the nodes in a random order.
func (e *experiment) shuffled() []cluster.NodeName {
	nodes := e.Nodes()
	e.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	return nodes
}

// elsewhere is a target with the bucket's plan, on random nodes in random seats.
func (e *experiment) elsewhere(*format.Version) wire.Target {
	pl := e.peers.Map().BucketNamed(cluster.DefaultBucket).Plan
	return wire.Target{Plan: pl, Holders: e.shuffled()[:pl.N]}
}

// conversions returns a conversion for each object as it is now.
func (e *experiment) conversions(target func(*format.Version) wire.Target) (all []wire.Conversion) {
	for object, key := range e.keys {
		v := e.version(object)
		all = append(all, objects.ConversionOf(key.Name, v, target(v)))
	}
	return all
}

// convert asks a coordinator once.
func (e *experiment) convert(coordinator cluster.NodeName, all []wire.Conversion) error {
	results, err := objects.ConvertAll(e.t.Context(), e.peers, coordinator, e.keys[0].Bucket, all)
	for _, result := range results {
		err = errors.Join(err, result.Problem.Err())
	}
	return err
}

// reshare gives all the objects new dealings. It may have to ask again, as the stewards
// can get to an object first.
func (e *experiment) reshare(coordinator cluster.NodeName, target func(*format.Version) wire.Target) {
	e.t.Helper()
	e.Await(func() error { return e.convert(coordinator, e.conversions(target)) })
}

// replan gives the bucket another shape, and returns when the objects have it.
func (e *experiment) replan(to shape) {
	e.t.Helper()
	e.threshold = min(e.threshold, to.threshold)
	e.Await(func() error {
		_, err := admin.SetBucket(e.t.Context(), e.peers, cluster.DefaultBucket, e.setup.goal(to))
		return err
	})
	e.reshare(e.shuffled()[0], e.elsewhere)
	for object := range e.keys {
		if got := shapeOf(e.version(object)); got != to {
			e.t.Fatalf("an object has %v, want %v", got, to)
		}
	}
}

// evidence returns what has been recorded so far, once the objects have proved readable.
func (e *experiment) evidence() *evidence {
	e.t.Helper()
	for object, key := range e.keys {
		e.Expect(e.bucket, string(key.Name), e.values[object])
	}
	found, err := e.recorder.evidence(e.secrets, must.Have(e.Logs()))
	must.Succeed(e.t, err)
	return found
}

// requireSecrecy checks every coalition of τ − 1 nodes, where τ is the least that the objects
// have had. It also checks that τ holders do learn a secret, so the first check can fail.
func (e *experiment) requireSecrecy() *evidence {
	e.t.Helper()
	found := e.evidence()
	all := coalitions(e.Nodes(), e.threshold-1)
	e.t.Logf("%d attempts and %d dealings made %d vectors in %d unknowns, for %d coalitions",
		len(found.tally.attempts), len(found.tally.dealings), len(found.equations), found.unknowns(), len(all))
	if leaks := those(all, found.learnsSecret); len(leaks) > 0 {
		e.t.Errorf("each of %v can determine something of a secret", leaks)
	}
	if leaks := those(all, found.learnsContribution); len(leaks) > 0 {
		e.t.Errorf("each of %v was sent σ points of another node's contribution", leaks)
	}

	v := e.version(0)
	if holders := coalition(v.Holders[:v.Threshold]); !found.reveal(found.storedBy(holders)) {
		e.t.Errorf("the τ holders %v cannot determine their secret, so the recording misses something", holders)
	}
	return found
}
