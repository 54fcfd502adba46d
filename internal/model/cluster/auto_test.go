package cluster_test

import (
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/test/must"
)

func autoMap() *cluster.Map {
	m := newMap(7, 5, 3)
	m.Format = cluster.Format2
	b := &m.Buckets[0]
	b.Auto, b.Basis = true, cluster.Basis{P: 0.9, ZoneP: 0.99, Since: 100}
	b.LastChange = cluster.PlanChange{At: 100, From: newMap(7, 3, 2).Buckets[0].Plan, Cause: cluster.MeasuredWorse, Nodes: 7, P: 0.9}
	return m
}

func TestAutoIsStoredOnlyInFormat2(t *testing.T) {
	m := autoMap()
	if got := must.Have(cluster.Decode(m.Encode())).Buckets[0]; got != m.Buckets[0] {
		t.Errorf("%+v comes back as %+v", m.Buckets[0], got)
	}
	m.Format = cluster.Format1
	if m.Check() == nil {
		t.Error("a map of format 1 takes it")
	}
	m.Buckets[0].SetAuto(false)
	must.Succeed(t, m.Check())
}

func TestAnAdminOfFormat1LeavesAutoOn(t *testing.T) {
	from := autoMap()
	before := from.Buckets[0]
	for name, c := range map[string]struct {
		edit  func(*cluster.Bucket)
		basis cluster.Basis
		last  cluster.PlanChange
	}{
		"no edit":      {func(*cluster.Bucket) {}, before.Basis, before.LastChange},
		"another p":    {func(b *cluster.Bucket) { b.Goal.P = 0.95 }, cluster.Basis{ZoneP: 0.99, Since: 100}, before.LastChange},
		"another plan": {func(b *cluster.Bucket) { b.Plan.Replicas = 7 }, cluster.Basis{Since: 100}, cluster.PlanChange{}},
	} {
		proposed := func(over *cluster.Map) *cluster.Map {
			m := newMap(7, 5, 3)
			c.edit(&m.Buckets[0])
			m.CarryOver(over)
			return m
		}
		next := proposed(from)
		if b := next.Buckets[0]; !b.Auto || b.Basis != c.basis || b.LastChange != c.last {
			t.Errorf("%s gives %+v", name, b)
		}
		if again := proposed(next); again.Buckets[0] != next.Buckets[0] {
			t.Errorf("%s gives %+v when it is repeated", name, again.Buckets[0])
		}
	}
}
