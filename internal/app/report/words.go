package report

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/simulate"
)

func number(n int) string { return humanize.Comma(int64(n)) }

// chance writes a probability of failure.
func chance(u float64) string {
	if u == 0 {
		return "0"
	}
	return strconv.FormatFloat(u, 'e', 3, 64)
}

func interval(f simulate.Figures) string { return fmt.Sprintf("%.2g to %.2g", f.Low, f.High) }

// percent writes a probability that the user gave.
func percent(p float64) string { return strconv.FormatFloat(100*p, 'g', 12, 64) + "%" }

func describeCluster(c simulate.Cluster) string {
	nodes := show.Count(c.Nodes, "node")
	if c.Zones > 0 {
		nodes += " in " + show.Count(c.Zones, "zone")
	}
	switch c.On {
	case simulate.Model:
		return "a model of " + nodes
	case simulate.Memory:
		return nodes + " in memory"
	case simulate.Docker:
		return nodes + " on Docker"
	}
	return nodes + " as processes"
}

// describePlan is short enough for a cell or a legend.
func describePlan(pl plan.Plan) string {
	record := fmt.Sprintf("g = %d, r = %d", pl.Replicas, pl.ReadQuorum)
	switch pl.Scheme {
	case plan.Replicate:
		return record
	case plan.Share:
		return fmt.Sprintf("%d of %d, %s", pl.Threshold, pl.N, record)
	}
	return fmt.Sprintf("(%d, %d), %s", pl.M, pl.N, record)
}

func explainPlan(pl plan.Plan) string {
	text := string(pl.Scheme)
	switch pl.Scheme {
	case plan.Disperse:
		text += fmt.Sprintf(", (m, n) = (%d, %d), threshold %d, design %.40s", pl.M, pl.N, pl.Threshold, pl.Design)
	case plan.Share:
		text += fmt.Sprintf(", n = %d, threshold %d, design %.40s", pl.N, pl.Threshold, pl.Design)
	}
	return fmt.Sprintf("Plan: %s, (g, r, w) = (%d, %d, %d).", text, pl.Replicas, pl.ReadQuorum, pl.WriteQuorum())
}

func bySize(counts map[int]int) string {
	var parts []string
	for _, size := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%s of size %d", number(counts[size]), size))
	}
	if parts == nil {
		return "none"
	}
	return strings.Join(parts, ", ")
}
