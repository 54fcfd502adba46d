package plancmd

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/base/textfile"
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

// readAtMost returns errors that do not repeat the path.
func readAtMost(path string, limit int) (raw []byte, err error) {
	file, err := os.Open(path)
	if err == nil {
		raw, err = io.ReadAll(io.LimitReader(file, int64(limit)+1))
		err = cmp.Or(err, file.Close())
	}
	if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
		return nil, pathErr.Err
	}
	if len(raw) > limit {
		return nil, fmt.Errorf("it is larger than the limit of %d MiB", limit>>20)
	}
	return raw, err
}

func parseInventory(raw []byte) (nodes []plan.Node, warnings []string, err error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, nil, err
	}
	lines := strings.Split(text, "\n")
	h, err := findHeader(lines)
	if err != nil {
		return nil, nil, err
	}
	if h.zone < 0 && len(h.others) > 0 {
		warnings = append(warnings, fmt.Sprintf("the inventory has no column named zone, and its columns %q are not used", h.others))
	}

	seen := inventorySeen{names: map[string]int{}, zones: map[string]spelling{}}
	rows := newCSVReader(strings.Join(lines[h.line:], "\n"), h.separator)
	for {
		cells, err := rows.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if syntax := (*csv.ParseError)(nil); errors.As(err, &syntax) {
			return nil, nil, fmt.Errorf("line %d has a quotation mark out of place; put a cell's quotes right next to its separators, and double any inside it", h.line+syntax.StartLine)
		}
		line, _ := rows.FieldPos(0)
		line += h.line
		if cells = tidy(cells); h.isFiller(cells) {
			continue
		}
		node, err := h.node(cells)
		if err == nil {
			err = seen.add(node, line)
		}
		if err != nil {
			return nil, nil, fmt.Errorf("line %d: %w", line, err)
		}
		nodes = append(nodes, node)
		if len(nodes) > plan.MaxInventoryNodes {
			return nil, nil, fmt.Errorf("line %d: there are more nodes than the limit of %d; use --nodes and --p for a roster this large", line, plan.MaxInventoryNodes)
		}
	}
	if len(nodes) == 0 {
		return nil, nil, fmt.Errorf("there is no node below the header on line %d; add a line for each", h.line)
	}
	return nodes, warnings, nil
}

func newCSVReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord = separator, -1
	r.TrimLeadingSpace = separator != '\t' // it would swallow empty cells
	return r
}

// tidy removes the differences between cells that cannot be seen, and the empty
// cells at the end of a row.
func tidy(cells []string) []string {
	visible := func(r rune) rune {
		if unicode.Is(unicode.Cf, r) {
			return -1
		}
		return r
	}
	for i, cell := range cells {
		cells[i] = norm.NFKC.String(strings.Join(strings.Fields(strings.Map(visible, cell)), " "))
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

type inventoryHeader struct {
	line                     int
	separator                rune
	cells                    []string
	name, availability, zone int  // columns, or −1
	inPercent                bool // the header reads "availability (%)" or the like
	others                   []string
}

// findHeader returns the first line that names the two columns that are needed,
// under whichever separator makes it do so. Lines above it are a title.
func findHeader(lines []string) (inventoryHeader, error) {
	const searched = 100
	cellsOf := func(line string, separator rune) []string {
		cells, _ := newCSVReader(line, separator).Read() // a title need not be CSV
		return tidy(cells)
	}
	for i, line := range lines[:min(len(lines), searched)] {
		for _, separator := range ",;\t|" {
			h, repeated := newHeader(cellsOf(line, separator))
			if h.name < 0 || h.availability < 0 {
				continue
			}
			h.line, h.separator = i+1, separator
			if repeated != "" {
				return h, fmt.Errorf("line %d has two columns named %s; remove or rename one", h.line, repeated)
			}
			for j, above := range lines[:i] {
				if _, err := h.node(cellsOf(above, separator)); err == nil {
					return h, fmt.Errorf("line %d looks like a node but stands above the header on line %d; move it below or remove it", j+1, h.line)
				}
			}
			return h, nil
		}
	}
	first := 1 + max(0, slices.IndexFunc(lines, func(line string) bool { return strings.TrimSpace(line) != "" }))
	return inventoryHeader{}, fmt.Errorf("no header with the columns name and availability is on line %d or below it; begin with the line name,availability,zone", first)
}

func newHeader(cells []string) (h inventoryHeader, repeated string) {
	h = inventoryHeader{cells: cells, name: -1, availability: -1, zone: -1}
	columns := map[string]*int{"name": &h.name, "availability": &h.availability, "zone": &h.zone}
	for i, cell := range cells {
		word := strings.Trim(strings.ToLower(cell), "#%()[]: ")
		column, known := columns[word]
		switch {
		case !known:
			if cell != "" {
				h.others = append(h.others, cell)
			}
		case *column >= 0:
			repeated = word
		default:
			*column = i
			h.inPercent = h.inPercent || (column == &h.availability && strings.Contains(cell, "%"))
		}
	}
	return h, repeated
}

// isFiller reports whether a row is blank, a comment or the header again. A row
// that begins with # and has cells may be a node or a node struck out, so it is
// left for node to refuse.
func (h inventoryHeader) isFiller(cells []string) bool {
	return len(cells) == 0 || (len(cells) == 1 && strings.HasPrefix(cells[0], "#")) || slices.EqualFunc(cells, h.cells, strings.EqualFold)
}

func (h inventoryHeader) node(cells []string) (plan.Node, error) {
	if len(cells) > len(h.cells) {
		return plan.Node{}, fmt.Errorf("it has %d cells and the header has %d; put quotes around a cell that contains %q, and write decimals with a point",
			len(cells), len(h.cells), h.separator)
	}
	cell := func(column int) string {
		if column < 0 || column >= len(cells) {
			return ""
		}
		return cells[column]
	}
	node := plan.Node{Name: cell(h.name), Zone: cell(h.zone)}
	switch {
	case node.Name == "":
		return node, errors.New("the name is empty; give every node one")
	case strings.HasPrefix(cells[0], "#"):
		return node, fmt.Errorf("%q may be a node or a comment; remove the # or the line", cells[0])
	case h.separator == ',' && allDigits(cell(h.availability)) && allDigits(strings.TrimRight(cell(h.availability+1), "% ")) && h.inPercent:
		return node, fmt.Errorf("%s,%s may be one number or two cells; write the availability with a point", cell(h.availability), cell(h.availability+1))
	}
	var err error
	node.P, err = h.probability(cell(h.availability))
	return node, err
}

func allDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

// probability takes a comma for a decimal mark: no availability has thousands.
func (h inventoryHeader) probability(cell string) (float64, error) {
	text := strings.Replace(cell, ",", ".", 1)
	p, err := prob.Parse(text)
	if err != nil {
		return 0, fmt.Errorf("the availability %q is not a number; write it like 0.999 or 99.9%%", cell)
	}
	if !strings.HasSuffix(text, "%") {
		switch {
		case h.inPercent && prob.Open(p):
			return 0, fmt.Errorf("the availability %q may be a fraction or, as its header says, a percentage; write it with a %% sign", cell)
		case h.inPercent:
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

// inventorySeen checks each node against those above it.
type inventorySeen struct {
	names map[string]int      // the line of each
	zones map[string]spelling // by their words in lower case
	first spelling            // the first node's zone
}

type spelling struct {
	text string
	line int
}

func (s *inventorySeen) add(node plan.Node, line int) error {
	if earlier, ok := s.names[node.Name]; ok {
		return fmt.Errorf("the node %q is on line %d too; list each node once", node.Name, earlier)
	}
	s.names[node.Name] = line
	s.first = cmp.Or(s.first, spelling{node.Zone, line})
	if (node.Zone == "") != (s.first.text == "") {
		return fmt.Errorf("of this line and line %d only one names a zone; give every node a zone, or none", s.first.line)
	}
	key := strings.Join(strings.FieldsFunc(strings.ToLower(node.Zone), func(r rune) bool { return unicode.IsPunct(r) || r == ' ' }), " ")
	s.zones[key] = cmp.Or(s.zones[key], spelling{node.Zone, line})
	if earlier := s.zones[key]; earlier.text != node.Zone {
		return fmt.Errorf("the zone %q may or may not be the %q of line %d; spell one zone in one way", node.Zone, earlier.text, earlier.line)
	}
	return nil
}
