package plancmd

import (
	"errors"
	"fmt"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/plan"
)

const maxInventoryBytes = 4 << 20

// readInventory reads a table of nodes as people and spreadsheets write it.
// Whatever could be read in two ways is an error that names the line.
func readInventory(path string) (nodes []plan.Node, warnings []string, err error) {
	raw, err := readAtMost(path, maxInventoryBytes)
	if err != nil {
		return nil, nil, errkind.Invalid.Errorf("cannot read the inventory %q: %w; give a CSV file with the columns name, availability and zone", path, err)
	}
	if nodes, warnings, err = parseInventory(raw); err != nil {
		return nil, nil, errkind.Invalid.Errorf("inventory %q: %w", path, err)
	}
	return nodes, warnings, nil
}

// The columns of an inventory.
const (
	nameColumn         column = "name"
	availabilityColumn column = "availability"
	zoneColumn         column = "zone"
)

var inventoryLayout = layout{
	headings: map[column][]string{nameColumn: {"name"}, availabilityColumn: {"availability"}, zoneColumn: {"zone"}},
	needed:   []column{nameColumn, availabilityColumn},
	example:  "name,availability,zone",
	rowIs:    "a node",
	resembles: func(r row) bool {
		_, err := inventoryNode(r)
		return err == nil
	},
}

func parseInventory(raw []byte) (nodes []plan.Node, warnings []string, err error) {
	t, err := inventoryLayout.open(raw)
	if err != nil {
		return nil, nil, err
	}
	lines, zones := map[string]int{}, zoneSpellings{}
	err = t.eachRow(func(r row) error {
		node, err := inventoryNode(r)
		if err != nil {
			return err
		}
		if earlier, ok := lines[node.Name]; ok {
			return fmt.Errorf("the node %q is on line %d too; list each node once", node.Name, earlier)
		}
		if len(nodes) == plan.MaxInventoryNodes {
			return fmt.Errorf("there are more nodes than the limit of %d; use --nodes and --p for a roster this large", plan.MaxInventoryNodes)
		}
		lines[node.Name] = r.line
		nodes = append(nodes, node)
		return zones.add(node.Zone, r.line)
	})
	if err != nil {
		return nil, nil, err
	}
	if len(nodes) == 0 {
		return nil, nil, fmt.Errorf("there is no node below the header on line %d; add a line for each", t.headerLine)
	}
	if !t.has(zoneColumn) && len(t.unused) > 0 {
		warnings = append(warnings, fmt.Sprintf("the inventory has no column named zone, and its columns %q are not used", t.unused))
	}
	return nodes, warnings, nil
}

func inventoryNode(r row) (plan.Node, error) {
	if err := r.check(); err != nil {
		return plan.Node{}, err
	}
	node := plan.Node{Name: r.cell(nameColumn), Zone: r.cell(zoneColumn)}
	availability, next := r.cell(availabilityColumn), r.cellAfter(availabilityColumn)
	inPercent := strings.Contains(r.table.heading(availabilityColumn), "%")
	switch {
	case node.Name == "":
		return node, errors.New("the name is empty; give every node one")
	case r.table.separator == ',' && allDigits(availability) && allDigits(strings.TrimRight(next, "% ")) && inPercent:
		return node, fmt.Errorf("%s,%s may be one number or two cells; write the availability with a point", availability, next)
	}
	var err error
	node.P, err = parseAvailability(availability, inPercent)
	return node, err
}

// parseAvailability takes a comma for a decimal mark: no availability has thousands.
func parseAvailability(cell string, inPercent bool) (float64, error) {
	text := strings.Replace(cell, ",", ".", 1)
	p, err := prob.Parse(text)
	if err != nil {
		return 0, fmt.Errorf("the availability %q is not a number; write it like 0.999 or 99.9%%", cell)
	}
	if !strings.HasSuffix(text, "%") {
		switch {
		case inPercent && prob.Open(p):
			return 0, fmt.Errorf("the availability %q may be a fraction or, as its header says, a percentage; write it with a %% sign", cell)
		case inPercent:
			p, _ = prob.Parse(text + "%")
		case p > 1 && p < 100:
			return 0, fmt.Errorf("the availability %q is more than 1; if it is a percentage, write %s%%", cell, cell)
		}
	}
	if !prob.Open(p) {
		return 0, fmt.Errorf("the availability %q is not strictly between 0 and 1; write it like 0.999 or 99.9%%", cell)
	}
	return p, nil
}
