package report

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/simulate"
)

func number(n int) string { return humanize.Comma(int64(n)) }

// scientific writes a probability of failure for a table in which predictions and
// measurements are compared. Unlike [show.Chance], it gives every cell the same form
// and a fourth digit, and it says 0 where no operation failed.
func scientific(u float64) string {
	if u == 0 {
		return "0"
	}
	return strconv.FormatFloat(u, 'e', 3, 64)
}

func interval(f simulate.Figures) string { return fmt.Sprintf("%.2g to %.2g", f.Low, f.High) }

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

// planLine gives the plan as a safety run announces it, and adds its design.
func planLine(pl plan.Plan) string {
	design := show.When(pl.Scheme != plan.Replicate, ", design: "+plantext.DesignName(pl))
	return "Plan: " + safety.Describe(pl) + design + "."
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
