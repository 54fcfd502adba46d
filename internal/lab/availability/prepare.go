package availability

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/plan"
)

// valueBytes is small, as no outcome depends on the size.
const valueBytes = 1000

// valueOf returns the bytes that are stored under a name.
func valueOf(name format.Name) []byte {
	value := make([]byte, valueBytes)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(name))).Read(value) // it never fails
	return value
}

// namesLike returns a source of fresh names whose records have the same replicas
// as that of first. A probe so keeps one placement through all the patterns.
func namesLike(first format.Name) func() format.Name {
	count := 0
	return func() format.Name {
		for {
			count++
			if name := format.Name(fmt.Sprint(first, "/", count)); name.Partition() == first.Partition() {
				return name
			}
		}
	}
}

// Prepare makes a bucket for each plan, and stores the objects to read and repair.
func (l *Live) Prepare(ctx context.Context, series []Series, patterns []Set) (probes []Probe, err error) {
	if err := l.makeBuckets(ctx, series); err != nil {
		return nil, err
	}
	var numbers []int // of each probe within its series
	for i, s := range series {
		for j := range s.Probes {
			probes = append(probes, Probe{Series: i, Seat: (s.Seat + j) % max(s.Plan.N, 1), Weight: 1})
			numbers = append(numbers, j)
		}
	}
	l.probes = make([]func(context.Context) error, len(probes))
	m, steps := l.peers.Map(), []func(context.Context) error(nil)
	for i := range probes {
		probe := &probes[i]
		s := series[probe.Series]
		b, name := bucketWith(m, s.Plan), format.Name(fmt.Sprint(s.Op, i))
		if s.Quotas != nil {
			name, probe.Weight = l.nameFor(s.Quotas[numbers[i]], s, b, name)
		}
		probe.Replicas = l.replicasOf(b, name)
		holders := holdersOf(m, name, s.seats())
		switch fresh := namesLike(name); s.Op {
		case Read:
			l.probes[i] = func(ctx context.Context) error { return l.read(ctx, b, name) }
			steps = append(steps, func(ctx context.Context) (err error) {
				if s.Quotas == nil {
					probe.Holders, err = l.storeHealthy(ctx, b, name)
				} else {
					probe.Holders, err = l.storeLike(ctx, b, name, holders)
				}
				return err
			})
		case Write:
			l.probes[i] = func(ctx context.Context) error { return l.write(ctx, b, fresh()) }
		case Repair:
			probe.Holders = placesOf(l.nodes, holders)
			pool := &repairPool{seat: probe.Seat, objects: make([]shortObject, maxRepairs(patterns, probe.Holders[probe.Seat], m))}
			l.probes[i] = func(ctx context.Context) error { return l.repair(ctx, pool) }
			for j := range pool.objects {
				short := &pool.objects[j]
				short.key = format.Key{Bucket: b.ID, Name: fresh()}
				steps = append(steps, func(ctx context.Context) error {
					return l.untilHealthy(ctx, func() (lacking int, err error) { return l.storeShort(ctx, short, b.Plan, holders, probe.Seat) })
				})
			}
		}
	}
	failures := make([]error, len(steps))
	return probes, cmp.Or(each(ctx, steps, failures), cmp.Or(failures...))
}

func (l *Live) layout() *Layout {
	var zoneOf []cluster.Zone
	for _, node := range l.nodes {
		zoneOf = append(zoneOf, l.peers.Map().Node(node).Zone)
	}
	return NewLayout(zoneOf)
}

func (l *Live) replicasOf(b *cluster.Bucket, name format.Name) Set {
	return SetOf(placesOf(l.nodes, l.peers.Map().Group(b, name.Partition()).Nodes)...)
}

// holdersOf is the real placement of n seats, drawn by a name and not by a version's ID.
func holdersOf(m *cluster.Map, name format.Name, n int) []cluster.NodeName {
	return m.Rank([]byte(name), n).First(n)
}

// nameFor returns a name that begins with stem and lies as the quota asks, and the probe's weight.
func (l *Live) nameFor(q Quota, s Series, b *cluster.Bucket, stem format.Name) (name format.Name, weight float64) {
	m := l.peers.Map()
	weight = q.find(l.layout(), func(try int) (replicas, holders Set) {
		name = format.Name(fmt.Sprint(stem, "-", try))
		return l.replicasOf(b, name), SetOf(placesOf(l.nodes, holdersOf(m, name, s.seats()))...)
	})
	return name, weight
}

// maxRepairs returns how many objects a probe can use up, with one to spare for
// the failures after them. It asks nothing of the model but that a dead holder
// repairs nothing.
func maxRepairs(patterns []Set, holder int, m *cluster.Map) int {
	zones := map[cluster.Zone]bool{}
	for _, n := range m.Nodes {
		zones[n.Zone] = true
	}
	count := len(zones)
	for _, down := range patterns {
		if !down.Has(holder) {
			count++
		}
	}
	return count
}

func placesOf[Name ~string](roster []cluster.NodeName, names []Name) (places []int) {
	for _, name := range names {
		places = append(places, slices.Index(roster, cluster.NodeName(name)))
	}
	return places
}

func bucketWith(m *cluster.Map, pl plan.Plan) *cluster.Bucket {
	if i := slices.IndexFunc(m.Buckets, func(b cluster.Bucket) bool { return b.Plan == pl }); i >= 0 {
		return &m.Buckets[i]
	}
	return nil
}

func (l *Live) makeBuckets(ctx context.Context, series []Series) error {
	err := l.peers.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) {
		next := m.Next()
		for _, s := range series {
			if pl := s.Plan; bucketWith(next, pl) == nil {
				next.Buckets = append(next.Buckets, cluster.Bucket{
					ID: cluster.NewBucketID(), Name: cluster.BucketName(fmt.Sprint("plan", len(next.Buckets))), Plan: pl,
					Goal: plan.Goal{Scheme: pl.Scheme, M: pl.M, N: pl.N, Threshold: pl.Threshold, Design: pl.Design, Replicas: pl.Replicas, ReadQuorum: pl.ReadQuorum},
				})
			}
		}
		if len(next.Buckets) == len(m.Buckets) {
			return nil, nil
		}
		return next, nil
	})
	if err != nil {
		return err
	}
	ready, cancel := context.WithTimeout(ctx, 12*l.peers.Timing.IdleTimeout)
	defer cancel()
	l.peers.Announce(ctx)
	return rig.AwaitReady(ready, l.cluster)
}

var errFellBack = errkind.Unavailable.Errorf("with every node up, a store took some for down and used the fallback; try again on a machine with less load")

// untilHealthy stores again while a slow node leaves the object short of a part, or
// under the fallback, because the model speaks of healthy objects of the bucket's plan.
func (l *Live) untilHealthy(ctx context.Context, store func() (lacking int, err error)) error {
	const maxTries = 8
	for try := 1; ; try++ {
		lacking, err := store()
		if err == nil && lacking > 0 {
			err = errkind.Unavailable.Errorf("with every node up, %d did not take their part of an object in time; try again on a machine with less load", lacking)
		}
		if err == nil || try == maxTries || wait.Sleep(ctx, l.peers.Timing.StragglerWait/4) != nil {
			return err
		}
	}
}

func (l *Live) storeHealthy(ctx context.Context, b *cluster.Bucket, name format.Name) (holders []int, err error) {
	err = l.untilHealthy(ctx, func() (int, error) {
		stored, err := l.store(ctx, b, name)
		holders = placesOf(l.nodes, stored.Holders)
		if err == nil && stored.Plan.M != b.Plan.M {
			err = errFellBack
		}
		return len(stored.Lacking), err
	})
	return holders, err
}

// storeLike is storeHealthy for an object that is to have the shape that these holders
// would give it. A client draws its own holders, so this stores again until they fit,
// and only for a rare shape sends the seats itself. If the client crowds a zone, the
// object stays as it is, so that the figures show it.
func (l *Live) storeLike(ctx context.Context, b *cluster.Bucket, name format.Name, like []cluster.NodeName) (holders []int, err error) {
	const maxTries = 8 // enough for the shapes that weigh the most
	layout, replicas, wanted := l.layout(), l.replicasOf(b, name), placesOf(l.nodes, like)
	for range maxTries {
		if holders, err = l.storeHealthy(ctx, b, name); err != nil {
			return nil, err
		}
		fits := layout.shapeOf(replicas, SetOf(holders...)) == layout.shapeOf(replicas, SetOf(wanted...))
		if fits || layout.inFullestZone(SetOf(holders...)) > layout.inFullestZone(SetOf(wanted...)) {
			return holders, nil
		}
	}
	return wanted, l.untilHealthy(ctx, func() (int, error) {
		_, lacking, err := l.storeOn(ctx, format.Key{Bucket: b.ID, Name: name}, b.Plan, like, like)
		return lacking, err
	})
}
