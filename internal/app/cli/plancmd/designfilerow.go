package plancmd

import (
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// blockName is a name like "B1", "seat 7", "7" or "A".
const blockName = `(?:\pL+[ _-]?\d+|\d+|\pL)`

var (
	// A spreadsheet may write 3 as 3.0 or 3,0.
	pointShape   = regexp.MustCompile(`^\+?(\d{1,9})(?:[.,]0+)?$`)
	numberShape  = regexp.MustCompile(`^[+-]?\d[\d.,]*%?$`)
	proseShape   = regexp.MustCompile(`\pL{3}|\p{Lo}`)
	summaryShape = regexp.MustCompile(`(?i)^((grand|sub)?totals?|grand|sum|average|mean|count):?$`)
	// These start no remark: a spreadsheet's errors, and "#" as a column's name.
	hashCellShape  = regexp.MustCompile(`^#("?[,;|]|N/?[AV]\b|[\p{Lu}/0]{3,}[!?])`)
	namedShape     = regexp.MustCompile(`^\s*` + blockName + `\s*[:=](.*)$`)
	bracketedShape = regexp.MustCompile(`^[\s"]*(` + blockName + `\s*[:=,;]?)?[\s"]*[\[({]([^\][(){}]*)[\])}][\s,;"]*$`)
)

// A designRow is a line of a design file, cut into cells and those into words.
type designRow struct {
	line   int
	named  bool     // a name like "B1 =" came first, and is not among the cells
	tabbed bool     // tabs separate the cells, and people repeat those to align them
	indent int      // empty cells before the first word
	cells  []string // from the first that is not empty to the last
	words  []string
}

func splitDesignRow(number int, line string) designRow {
	row := designRow{line: number}
	line = withoutRemark(width.Fold.String(line))
	if parts := bracketedShape.FindStringSubmatch(line); parts != nil {
		row.named, line = parts[1] != "", parts[2]
	} else if parts := namedShape.FindStringSubmatch(line); parts != nil {
		row.named, line = true, parts[1]
	}

	reader := csv.NewReader(strings.NewReader(line))
	if i := strings.IndexAny(line, ";|"); i >= 0 {
		reader.Comma = rune(line[i])
	} else if strings.Contains(strings.TrimSpace(line), "\t") && !strings.Contains(line, ",\t") {
		reader.Comma, row.tabbed = '\t', true
	}
	reader.LazyQuotes, reader.TrimLeadingSpace = true, !row.tabbed
	cells, _ := reader.Read() // with lazy quotes, only an empty line fails
	for _, cell := range cells {
		if cell = strings.TrimFunc(cell, isPadding); cell == "" && len(row.cells) == 0 {
			row.indent++
		} else {
			row.cells = append(row.cells, cell)
		}
	}
	for len(row.cells) > 0 && row.cells[len(row.cells)-1] == "" {
		row.cells = row.cells[:len(row.cells)-1]
	}
	row.words = wordsOf(row.cells)
	return row
}

func withoutRemark(line string) string {
	for i, r := range line {
		if r == '#' && !hashCellShape.MatchString(line[i:]) {
			return line[:i]
		}
	}
	return line
}

func isPadding(r rune) bool { return r == '"' || r == '\'' || unicode.IsSpace(r) }

func isEmpty(cell string) bool { return cell == "" }

func wordsOf(cells []string) []string {
	var words []string
	for _, cell := range cells {
		if pointShape.MatchString(cell) {
			words = append(words, cell)
		} else {
			words = append(words, strings.FieldsFunc(cell, func(r rune) bool { return r == ',' || isPadding(r) })...)
		}
	}
	return words
}

// isHeading reports whether the row is a title or a header. A block with a
// mistyped point must not pass for one, or it would be dropped in silence.
func (r designRow) isHeading() bool {
	if r.named || slices.ContainsFunc(r.cells, numberShape.MatchString) {
		return false
	}
	numbers := 0
	for _, word := range r.words {
		if numberShape.MatchString(word) {
			numbers++
		}
	}
	if slices.ContainsFunc(r.words, proseShape.MatchString) {
		return 2*numbers <= len(r.words)
	}
	// Short names, as in "p1,p2,p3".
	return !slices.ContainsFunc(r.words, func(word string) bool { return word != "#" && !startsWithLetter(word) })
}

func startsWithLetter(word string) bool { return strings.IndexFunc(word, unicode.IsLetter) == 0 }

// points returns the row's block. Its errors follow the words "line N".
func (r designRow) points(first designRow, labelled bool) ([]int, error) {
	words, cells := r.words, r.cells
	if labelled {
		if summaryShape.MatchString(words[0]) {
			return nil, fmt.Errorf("begins with %q, so it may sum up the lines above and not be a block; remove it, or give the block another name", words[0])
		}
		// A label fills its cell, as "Block 1" does, unless that is the only cell.
		words = words[1:]
		if len(cells) > 1 {
			cells = cells[1:]
			words = wordsOf(cells)
		}
	}
	var block []int
	seen := map[int]bool{}
	for _, word := range words {
		parts := pointShape.FindStringSubmatch(word)
		if parts == nil {
			return nil, fmt.Errorf("has %.20q where a point should be; write points as whole numbers from 0 up, and start a remark with #", word)
		}
		x, _ := strconv.Atoi(parts[1]) // at most nine digits
		if seen[x] {
			return nil, fmt.Errorf("has point %d twice; list each point once, and one block on each line", x)
		}
		seen[x], block = true, append(block, x)
	}
	switch {
	case slices.Contains(r.cells, "") && !r.tabbed:
		return nil, errors.New("has an empty cell between two points; fill it or remove it")
	case len(cells) > 1 && len(words) > len(slices.DeleteFunc(slices.Clone(cells), isEmpty)):
		return nil, errors.New("mixes separators, so it could be one block or several; put one block on each line, and head a column of their numbers \"block\"")
	case len(words) == 1 && strings.Contains(words[0], ","):
		return nil, fmt.Errorf("has %q, which could be one point or two; write one without a comma, or two with a space", words[0])
	case len(block) == 0:
		return nil, errors.New("has no points; give the block some or remove the line")
	case r.named != first.named || r.indent != first.indent:
		return nil, fmt.Errorf("does not begin the way line %d does, so one of them may not be a block; write every block alike, and start a remark with #", first.line)
	}
	return block, nil
}
