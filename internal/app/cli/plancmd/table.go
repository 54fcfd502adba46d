package plancmd

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/strew/strew/internal/base/textfile"
)

const (
	separators = ",;\t|"
	// maxTitleLines is how far down a header is looked for.
	maxTitleLines = 100
)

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

// A column is known by its usual heading.
type column string

// A layout describes one kind of table.
type layout struct {
	// headings are what each column may be called, as headingWords gives them. The
	// first is its usual heading, which wins over the others.
	headings map[column][]string
	needed   []column
	example  string // of a header
	rowIs    string // what a row stands for, like "a node"
	// resembles tells a row from a title.
	resembles func(row) bool
	// headerOptional lets a file begin with a row of just the needed columns, in their order.
	headerOptional bool
}

// A table is a CSV file as people and spreadsheets write it: in any Unicode encoding,
// with any usual separator, and perhaps with a title, blank rows and further columns.
type table struct {
	layout     layout
	lines      []string
	separator  rune
	headerLine int // 0 if there is none
	header     []string
	columns    map[column]int
	unused     []string // the other headings
}

// open finds the header: the first line that names the needed columns, under
// whichever separator makes it do so. Lines above it are a title.
func (l layout) open(raw []byte) (*table, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, err
	}
	lines := strings.Split(text, "\n")
	for i, line := range lines[:min(len(lines), maxTitleLines)] {
		for _, separator := range separators {
			t := &table{layout: l, lines: lines, separator: separator, headerLine: i + 1, header: cellsOf(line, separator)}
			err := t.findColumns()
			if !slices.ContainsFunc(l.needed, func(c column) bool { return !t.has(c) }) {
				return t, cmp.Or(err, t.checkTitle())
			}
		}
	}
	first := max(0, slices.IndexFunc(lines, func(line string) bool { return strings.Trim(line, separators+" ") != "" }))
	var needed []string
	for _, c := range l.needed {
		needed = append(needed, string(c))
	}
	for _, separator := range separators {
		t := &table{layout: l, lines: lines, separator: separator, header: needed}
		cells := cellsOf(lines[first], separator)
		if l.headerOptional && t.findColumns() == nil && len(cells) <= len(needed) && l.resembles(row{t, first + 1, cells}) {
			return t, nil
		}
	}
	last := len(needed) - 1
	return nil, fmt.Errorf("no header with the columns %s and %s is on line %d or below it; begin with the line %s",
		strings.Join(needed[:last], ", "), needed[last], first+1, l.example)
}

// findColumns fills in what it can, even if it returns an error.
func (t *table) findColumns() (err error) {
	t.columns = map[column]int{}
	for _, c := range slices.Sorted(maps.Keys(t.layout.headings)) {
		found := t.headed(t.layout.headings[c][:1])
		if len(found) == 0 {
			found = t.headed(t.layout.headings[c])
		}
		if len(found) > 0 {
			t.columns[c] = found[0]
		}
		if len(found) > 1 {
			err = fmt.Errorf("line %d has two columns named %s, or meaning that: %q and %q; remove or rename one", t.headerLine, c, t.header[found[0]], t.header[found[1]])
		}
	}
	for i, heading := range t.header {
		if heading != "" && !t.uses(i) {
			t.unused = append(t.unused, heading)
		}
	}
	return err
}

// headed returns the places of the columns that have one of the headings.
func (t *table) headed(headings []string) (places []int) {
	for i, heading := range t.header {
		if words, _ := headingWords(heading); slices.Contains(headings, words) {
			places = append(places, i)
		}
	}
	return places
}

// headingWords returns a heading's letters and digits in lower case, and apart from
// them a remark in brackets. "Down_From (UTC)" gives downfrom and utc.
func headingWords(heading string) (words, remark string) {
	words = strings.Trim(strings.ToLower(heading), "#%()[]: ")
	if i := strings.IndexAny(words, "(["); i >= 0 {
		words, remark = words[:i], strings.TrimSpace(words[i+1:])
	}
	return strings.Join(strings.FieldsFunc(words, func(r rune) bool { return strings.ContainsRune(" _-.", r) }), ""), remark
}

func (t *table) checkTitle() error {
	for i, line := range t.lines[:t.headerLine-1] {
		if t.layout.resembles(row{t, i + 1, cellsOf(line, t.separator)}) {
			return fmt.Errorf("line %d looks like %s but stands above the header on line %d; move it below or remove it", i+1, t.layout.rowIs, t.headerLine)
		}
	}
	return nil
}

func (t *table) has(c column) bool {
	_, ok := t.columns[c]
	return ok
}

func (t *table) uses(place int) bool {
	return slices.Contains(slices.Collect(maps.Values(t.columns)), place)
}

func (t *table) heading(c column) string { return row{table: t, cells: t.header}.cell(c) }

// eachRow visits the rows below the header, and puts the line before an error.
func (t *table) eachRow(visit func(row) error) error {
	rows := newCSVReader(strings.Join(t.lines[t.headerLine:], "\n"), t.separator)
	for {
		cells, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if syntax := (*csv.ParseError)(nil); errors.As(err, &syntax) {
			return fmt.Errorf("line %d has a quotation mark out of place; put a cell's quotes right next to its separators, and double any inside it", t.headerLine+syntax.StartLine)
		}
		line, _ := rows.FieldPos(0)
		r := row{t, t.headerLine + line, tidy(cells)}
		if r.isFiller() {
			continue
		}
		if err := visit(r); err != nil {
			return fmt.Errorf("line %d: %w", r.line, err)
		}
	}
}

type row struct {
	table *table
	line  int
	cells []string
}

// isFiller reports whether a row is blank, a comment or the header again. A row that
// begins with # and has cells may have been struck out or not, so check refuses it.
func (r row) isFiller() bool {
	return len(r.cells) == 0 || (len(r.cells) == 1 && strings.HasPrefix(r.cells[0], "#")) || slices.EqualFunc(r.cells, r.table.header, strings.EqualFold)
}

// check refuses a row that could be read in two ways, whatever its columns mean.
func (r row) check() error {
	switch {
	case len(r.cells) > len(r.table.header):
		return fmt.Errorf("it has %d cells and the header has %d; put quotes around a cell that contains %q, and write decimals with a point",
			len(r.cells), len(r.table.header), r.table.separator)
	case strings.HasPrefix(r.at(0), "#"):
		return fmt.Errorf("%q may be %s or a comment; remove the # or the line", r.at(0), r.table.layout.rowIs)
	}
	return nil
}

func (r row) cell(c column) string {
	if !r.table.has(c) {
		return ""
	}
	return r.at(r.table.columns[c])
}

func (r row) cellAfter(c column) string { return r.at(r.table.columns[c] + 1) }

func (r row) at(place int) string {
	if place >= len(r.cells) {
		return ""
	}
	return r.cells[place]
}

func cellsOf(line string, separator rune) []string {
	cells, _ := newCSVReader(line, separator).Read() // a title need not be CSV
	return tidy(cells)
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

func allDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
