package dashboard

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/app/chart"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
)

type clusterView struct {
	*snapshot
	Local  bool
	Zones  []zoneView
	Events []event
	Trail  trailView
}

type zoneView struct {
	Name  cluster.Zone // empty for the nodes without one
	Nodes []nodeView
}

type nodeView struct {
	nodeCard
	Process localcluster.State // empty unless the node is a local cluster's
	Leader  bool
}

func (d *Dashboard) clusterView(ctx context.Context, _ url.Values) (clusterView, error) {
	seen, err := d.watcher.latest(ctx)
	if err != nil {
		return clusterView{}, err
	}
	v := clusterView{snapshot: seen.snapshot, Local: d.Local != nil, Events: seen.events, Trail: drawTrail(seen.trail, seen.At)}
	processes := map[cluster.NodeName]localcluster.State{}
	if v.Local {
		nodes, err := d.Local.List()
		if err != nil {
			return v, err
		}
		for _, n := range nodes {
			processes[n.Name] = n.State
		}
	}
	for _, n := range seen.Nodes {
		i := slices.IndexFunc(v.Zones, func(z zoneView) bool { return z.Name == n.Zone })
		if i < 0 {
			i, v.Zones = len(v.Zones), append(v.Zones, zoneView{Name: n.Zone})
		}
		v.Zones[i].Nodes = append(v.Zones[i].Nodes, nodeView{n, processes[n.Name], n.Name == seen.Leader})
	}
	return v, nil
}

// Summary gives the reason for Health.
func (v clusterView) Summary() string {
	text := fmt.Sprintf("%d of %s up.", v.Up, show.Count(len(v.Nodes), "node"))
	switch t := v.Total; {
	case v.InspectError != "":
		return text + " " + v.InspectError
	case t.Lost > 0:
		return fmt.Sprintf("%s At least %s cannot be read now.", text, show.Count(t.Lost, "object"))
	case slices.ContainsFunc(v.Buckets, bucketCard.Unavailable):
		return text + " Some names can be neither read nor written now."
	case t.Degraded > 0:
		return fmt.Sprintf("%s Every object can be read, but %s a seat or a replica.", text, lacking(t.Degraded))
	case t.Objects > 0:
		return text + " Every object has all its seats and replicas."
	}
	return text + " There are no objects yet."
}

func lacking(objects int64) string {
	if objects == 1 {
		return "1 lacks"
	}
	return humanize.Comma(objects) + " lack"
}

// Capacity is that of a node that is up.
func (n nodeView) Capacity() int64 { return n.Report.UsedBytes + n.Report.FreeBytes }

// Margins compares the worst object's margin with the plan's.
func (b bucketCard) Margins() gauge {
	planned := b.Plan.ReadsSurvive()
	if b.Unreadable > 0 {
		return gauge{Have: min(b.Margin, -1), Of: planned}
	}
	return gauge{Have: b.Margin, Of: planned}
}

// A gauge is drawn as a row of pips. There are Of in all, Have of them are whole, and a
// read needs Need.
type gauge struct{ Have, Of, Need int }

// A pip is one place in a gauge.
type pip struct{ Whole, LastNeeded bool }

// Pips lists the places, the whole ones first.
func (g gauge) Pips() []pip {
	pips := make([]pip, max(g.Of, g.Have, 0))
	for i := range pips {
		pips[i] = pip{Whole: i < g.Have, LastNeeded: i+1 == g.Need}
	}
	return pips
}

// Tone is good if nothing is missing, and otherwise bad unless there is more than a read
// needs.
func (g gauge) Tone() tone {
	switch {
	case g.Have >= g.Of:
		return good
	case g.Have > g.Need:
		return fair
	}
	return bad
}

// A ninesBar places an availability and its target on a scale of nines, in percent of its length.
type ninesBar struct{ Reached, Target float64 }

// Bar draws what the bucket's plan gets against what was asked.
func (b bucketCard) Bar() ninesBar {
	reached, target := min(chart.ToNines(b.Advice.Now.Unavailability), maxNines), 0.0
	if b.Goal.Target > 0 {
		target = chart.ToNines(1 - b.Goal.Target)
	}
	length := max(reached+0.5, target+0.5, 6)
	return ninesBar{100 * reached / length, 100 * target / length}
}

// A trailView is the number of objects that were not healthy, as an outline in a box of 100 by 100.
type trailView struct {
	Path string
	Peak int64
}

// drawTrail leaves a gap for a time without viewers, as no snapshots were taken then.
func drawTrail(trail []backlog, now time.Time) (v trailView) {
	for _, b := range trail {
		v.Peak = max(v.Peak, b.objects)
	}
	x := func(at time.Time) float64 { return 100 - 100*now.Sub(at).Seconds()/keptSpan.Seconds() }
	var path strings.Builder
	for i, b := range trail {
		y := 98 - 92*float64(b.objects)/float64(cmp.Or(v.Peak, 1))
		if i == 0 || b.at.Sub(trail[i-1].at) > 2*staleAfter {
			fmt.Fprintf(&path, "M%.1f %.1f", x(b.at)-0.5, y)
		}
		fmt.Fprintf(&path, "H%.1fV%.1f", x(b.at), y)
	}
	v.Path = path.String()
	return v
}
