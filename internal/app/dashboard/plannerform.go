package dashboard

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// A field of the planner's form is a flag of strew plan, and is parsed by it.
type field struct {
	Name, Label, Blank string
	Steps              string // the values that its slider stops at; "-" is none
	Value, Problem     string
}

// fields leaves out --design, because it can name a file on this machine.
var fields = []field{
	{Name: "nodes", Label: "Nodes", Steps: "1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 18 20 24 32 50 100"},
	{Name: "zones", Label: "Zones", Blank: "none", Steps: "- 1 2 3 4 5 6 8 10 12"},
	{Name: "p", Label: "A node is up (p)", Blank: "99%", Steps: "60% 70% 80% 85% 90% 93% 95% 97% 98% 99% 99.3% 99.5% 99.7% 99.9% 99.95% 99.99%"},
	{Name: "zone-p", Label: "A zone is up", Blank: "99.9%", Steps: "90% 95% 98% 99% 99.5% 99.9% 99.95% 99.99% 99.999% 100%"},
	{Name: "max-overhead", Label: "Most overhead", Blank: "default", Steps: "- 1 1.1 1.2 1.25 1.34 1.4 1.5 1.67 1.75 2 2.5 3 4 5"},
	{Name: "target", Label: "Target availability", Blank: "none", Steps: "- 99% 99.9% 99.99% 99.999% 99.9999% 99.99999% 99.999999% 99.9999999%"},
	{Name: "reads", Label: "Share of reads", Blank: "90%", Steps: "0% 10% 25% 50% 75% 90% 95% 99% 100%"},
	{Name: "scheme", Label: "Scheme"},
}

// ownGoal starts the form from the cluster's size, its zones and its default bucket.
func (d *Dashboard) ownGoal() url.Values {
	m := d.Peers.Map()
	query := url.Values{"nodes": {strconv.Itoa(len(m.Active()))}}
	zones := m.Roster().Zones()
	if zones > 0 {
		query.Set("zones", strconv.Itoa(zones))
	}
	if b := m.BucketNamed(cluster.DefaultBucket); b != nil {
		if zones > 0 {
			query.Set("zone-p", show.Percent(b.Goal.ZoneAvailability()))
		}
		query.Set("p", show.Percent(b.Goal.NodeAvailability()))
		query.Set("reads", show.Percent(b.Goal.ReadShare()))
		query.Set("scheme", string(b.Goal.Scheme))
		if b.Goal.Target > 0 {
			query.Set("target", show.Percent(b.Goal.Target))
		}
		if b.Goal.MaxOverhead != (plan.Goal{}).MaxOverhead {
			query.Set("max-overhead", b.Goal.MaxOverhead.String())
		}
	}
	return query
}

// readForm takes the cluster's own nodes if the form has their number and that of their zones.
func readForm(query url.Values, own plan.Roster) plannerView {
	v := plannerView{Schemes: []plan.Scheme{plan.Disperse, plan.Share, plan.Replicate}}
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags := plancmd.AddFlags(set)
	var nodes, zones int
	for _, f := range fields {
		var err error
		switch f.Value = strings.TrimSpace(query.Get(f.Name)); {
		case f.Name == "nodes":
			nodes, err = wholeNumber(f.Value, cluster.MaxNodes)
		case f.Value == "":
		case f.Name == "zones":
			zones, err = wholeNumber(f.Value, cmp.Or(nodes, cluster.MaxNodes))
		default:
			flag := set.Lookup(f.Name)
			err, flag.Changed = flag.Value.Set(f.Value), true
		}
		if err != nil {
			f.Problem = sentence(err.Error())
			v.Problem = f.Label + ": " + err.Error() + "."
		}
		v.Fields = append(v.Fields, f)
	}
	var err error
	if v.Goal, err = flags.Goal(); err != nil && v.Problem == "" {
		v.Problem = sentence(err.Error())
	}
	v.roster = plan.EvenRoster(nodes, zones)
	if nodes == len(own) && zones == own.Zones() && !isEven(own) {
		v.roster, v.Own = own, true
	}
	v.Command = v.command()
	return v
}

func wholeNumber(text string, limit int) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > limit {
		return 0, fmt.Errorf("give a whole number from 1 to %d", limit)
	}
	return n, nil
}

// isEven reports whether a roster has the figures of [plan.EvenRoster].
func isEven(roster plan.Roster) bool {
	zones := roster.Zones()
	if zones == 0 {
		return true
	}
	named := map[string]int{}
	for _, member := range roster {
		if member.Capacity != roster[0].Capacity {
			return false
		}
		named[member.Zone]++
	}
	sizes := slices.Repeat([]int{1}, named[""]) // each is a zone of its own
	delete(named, "")
	sizes = slices.AppendSeq(sizes, maps.Values(named))
	return slices.Max(sizes)-slices.Min(sizes) <= 1
}

// command returns the strew plan that the form stands for.
func (v *plannerView) command() string {
	command := "strew plan"
	for _, f := range v.Fields {
		switch {
		case f.Value == "" || f.Value == string(plan.Disperse):
		case v.Own && (f.Name == "nodes" || f.Name == "zones"):
		case f.Name == "zone-p" && v.roster.Zones() == 0:
		default:
			command += " --" + f.Name + " " + show.Word(f.Value)
		}
	}
	return command
}
