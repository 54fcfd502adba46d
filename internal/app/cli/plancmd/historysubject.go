package plancmd

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

const maxHistoryNodes = plan.MaxInventoryNodes

// A nodeSource is where the nodes of a replay come from.
type nodeSource string

const (
	fromHistory   nodeSource = "history"
	fromNodesFlag nodeSource = "nodes"
	fromInventory nodeSource = "inventory"
	fromCluster   nodeSource = "cluster"
)

// A subject is the nodes that a history is about, and what was assumed of them without it.
type subject struct {
	source    nodeSource
	names     []cluster.NodeName // of the roster's members
	roster    plan.Roster
	goal      plan.Goal
	inventory *plan.Inventory // if that gives the assumed availabilities
	leastP    float64         // of the inventory's nodes
	current   plan.Plan       // a cluster's
	warnings  []string
}

// choose and promise are what `plan` says without the history.
func (s *subject) choose() (plan.Plan, error) {
	if s.inventory == nil {
		return s.roster.Choose(s.goal)
	}
	plans, err := s.inventory.Rank(s.goal, 1)
	if err != nil {
		return plan.Plan{}, err
	}
	return plans[0], nil
}

func (s *subject) promise(pl plan.Plan) (plan.Prediction, error) {
	if s.inventory == nil {
		return s.roster.Predict(pl, s.goal), nil
	}
	return s.inventory.Predict(pl, s.goal.ReadShare())
}

func (s *subject) assumedZoneP() float64 {
	if s.source == fromInventory {
		return cmp.Or(s.goal.ZoneP, 1)
	}
	return s.goal.ZoneAvailability()
}

func (o *planOptions) historySubject(cmd *cobra.Command, file historyFile) (*subject, error) {
	goal, err := o.flags.Goal()
	if err != nil {
		return nil, err
	}
	s := &subject{goal: goal}
	switch {
	case cmd.Flags().Changed("inventory"):
		err = s.takeInventory(o.inventory)
	case o.nodes != 0:
		s.source = fromNodesFlag
	default:
		err = s.takeCluster(cmd, o)
	}
	if err != nil {
		return nil, err
	}
	if s.roster == nil {
		err = s.takeNames(file, int(o.nodes), int(o.zones))
	} else {
		err = s.checkNames(file)
	}
	if err != nil {
		return nil, errkind.Invalid.Errorf("history %q: %w", o.history.path, err)
	}
	if s.roster.Zones() == 0 && cmd.Flags().Changed("zone-p") {
		s.warnings = append(s.warnings, "--zone-p has no effect, as no node names a zone")
	}
	return s, nil
}

func (s *subject) takeInventory(path string) error {
	nodes, warnings, err := readInventory(path)
	if err != nil {
		return err
	}
	s.source, s.warnings, s.leastP = fromInventory, warnings, 1
	for _, node := range nodes {
		s.leastP = min(s.leastP, node.P)
		s.add(cluster.NodeName(node.Name), node.Zone)
	}
	if s.inventory, err = plan.NewInventory(nodes, s.assumedZoneP()); err != nil {
		return cluster.PlanError(err)
	}
	return nil
}

// takeCluster leaves the roster empty if no cluster is configured.
func (s *subject) takeCluster(cmd *cobra.Command, o *planOptions) error {
	c, err := o.configured(cmd)
	if errors.Is(err, session.ErrNotConfigured) {
		s.source = fromHistory
		return nil
	}
	if err != nil {
		return fmt.Errorf("%w; or give --nodes to replay the history without a cluster", err)
	}
	s.source, s.names, s.roster, s.current = fromCluster, c.Names, c.Roster, c.Plan
	s.goal, err = o.flags.Over(c.Goal)
	return err
}

func (s *subject) add(name cluster.NodeName, zone string) {
	s.names = append(s.names, name)
	s.roster = append(s.roster, plan.Member{Zone: zone})
}

// checkNames refuses a name that is not in the roster. To skip a misspelt one would
// make the history look better than it was.
func (s *subject) checkNames(file historyFile) error {
	zones := map[string]string{}
	for i, name := range s.names {
		zones[string(name)] = s.roster[i].Zone
	}
	warned := false
	for _, o := range file.outages {
		zone, known := zones[o.node]
		if !known {
			return fmt.Errorf("line %d: the %s has no node %q, only %s; correct the name, remove the outages of nodes that are gone, or replay them on other nodes with --nodes",
				o.line, s.source, o.node, listNames(s.names))
		}
		if o.zone != "" && o.zone != zone && !warned {
			s.warnings = append(s.warnings, fmt.Sprintf("line %d of the history puts %q in the zone %q, but the %s does not, and its zones are used; --nodes takes the history's",
				o.line, o.node, o.zone, s.source))
			warned = true
		}
	}
	return nil
}

// takeNames makes the roster from the file's nodes, and fills it up with nodes that
// never failed. Either count may be 0, for as many as the file names.
func (s *subject) takeNames(file historyFile, nodes, zones int) error {
	listed, err := listedNodes(file)
	if err != nil {
		return err
	}
	switch nodes = cmp.Or(nodes, len(listed)); {
	case nodes > maxHistoryNodes:
		return fmt.Errorf("it can be replayed on at most %d nodes, not %d", maxHistoryNodes, nodes)
	case len(listed) > nodes:
		return fmt.Errorf("line %d: %q is one node more than --nodes %d; the file names %d", listed[nodes].line, listed[nodes].node, nodes, len(listed))
	}
	dealt, err := EvenRoster(nodes, zones)
	if err != nil {
		return err
	}
	slices.SortFunc(listed, func(a, b listedOutage) int { return compareNames(a.node, b.node) })
	if listed[0].zone != "" {
		return s.takeZones(listed, nodes, zones)
	}
	s.roster, s.names = dealt, make([]cluster.NodeName, nodes)
	places, numbered := placesByNumber(listed, nodes)
	for i, o := range listed {
		s.names[places[i]] = cluster.NodeName(o.node)
	}
	for i := range s.names {
		s.names[i] = cmp.Or(s.names[i], unlistedName(i))
	}
	if !numbered && zones > 1 && zones < nodes {
		s.warnings = append(s.warnings, "the history does not say which node is in which zone, so they were dealt in the order of their names; add a column named zone")
	}
	return nil
}

// takeZones puts each node that the file does not list in the smallest zone.
func (s *subject) takeZones(listed []listedOutage, nodes, zones int) error {
	var names []string
	sizes := map[string]int{}
	for _, o := range listed {
		if sizes[o.zone] == 0 {
			names = append(names, o.zone)
		}
		sizes[o.zone]++
		s.add(cluster.NodeName(o.node), o.zone)
	}
	if zones != 0 && (zones < len(names) || zones-len(names) > nodes-len(listed)) {
		return fmt.Errorf("it names %s in %s, which does not fit --nodes %d --zones %d; leave out --zones",
			show.Count(len(listed), "node"), show.Count(len(names), "zone"), nodes, zones)
	}
	for len(names) < zones {
		names = append(names, string(unlistedName(len(names))))
	}
	for len(s.names) < nodes {
		smallest := slices.MinFunc(names, func(a, b string) int { return sizes[a] - sizes[b] })
		sizes[smallest]++
		s.add(unlistedName(len(s.names)), smallest)
	}
	return nil
}

// unlistedName cannot be a name from a file, in which tidy leaves no two spaces together.
func unlistedName(place int) cluster.NodeName {
	return cluster.NodeName(unlistedPrefix + strconv.Itoa(place+1))
}

const unlistedPrefix = "unlisted  "

// listedNodes returns the first outage of each node that has its zone. One line is enough to give that.
func listedNodes(file historyFile) (listed []listedOutage, err error) {
	places, names := map[string]int{}, spellings{}
	for _, o := range file.outages {
		if _, seen := places[o.node]; !seen {
			places[o.node] = len(listed)
			listed = append(listed, o)
		}
		first := &listed[places[o.node]]
		if first.zone == "" && o.zone != "" {
			*first = o
		}
		if o.zone != "" && o.zone != first.zone {
			return nil, fmt.Errorf("line %d: %q is in the zone %q here and in %q on line %d; give a node one zone", o.line, o.node, o.zone, first.zone, first.line)
		}
		if err := names.add("node", spelling{o.node, o.line}); err != nil {
			return nil, fmt.Errorf("line %d: %w", o.line, err)
		}
	}
	var zones zoneSpellings
	for _, o := range listed {
		if err := zones.add(o.zone, o.line); err != nil {
			return nil, fmt.Errorf("line %d: %w", o.line, err)
		}
	}
	return listed, nil
}

var numberedName = regexp.MustCompile(`^(.*?)(\d{1,9})$`)

// splitName returns a name's stem and the number at its end, or 0.
func splitName(name string) (stem string, number int) {
	m := numberedName.FindStringSubmatch(name)
	if m == nil {
		return name, 0
	}
	number, _ = strconv.Atoi(m[2])
	return m[1], number
}

// compareNames puts node2 before node10.
func compareNames(a, b string) int {
	stemA, numberA := splitName(a)
	stemB, numberB := splitName(b)
	return cmp.Or(strings.Compare(stemA, stemB), cmp.Compare(numberA, numberB), strings.Compare(a, b))
}

// placesByNumber makes node5 the fifth node, as `local up` does, if all the names are
// numbered like that. Otherwise they keep their order.
func placesByNumber(sorted []listedOutage, nodes int) (places []int, numbered bool) {
	firstStem, _ := splitName(sorted[0].node)
	numbered = true
	for i, o := range sorted {
		stem, number := splitName(o.node)
		places = append(places, number-1)
		numbered = numbered && stem == firstStem && number >= 1 && number <= nodes && (i == 0 || places[i] > places[i-1])
	}
	if !numbered {
		for i := range places {
			places[i] = i
		}
	}
	return places, numbered
}
