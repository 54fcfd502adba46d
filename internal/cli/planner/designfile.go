package planner

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/strew/strew/internal/cli/show"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/textfile"
	"github.com/strew/strew/repair"
)

const maxDesignFileBytes = 4 << 20

var (
	// Two letters or more, so that a Windows drive is not taken for a family.
	designNameShape = regexp.MustCompile(`^\s*[A-Za-z]{2,}\s*:`)
	// A spreadsheet may write 3 as 3.0, or as 3,0 between semicolons or tabs.
	pointShape      = regexp.MustCompile(`^\+?(\d{1,9})(?:[.,]0+)?$`)
	blockLabelShape = regexp.MustCompile(`^\s*[\pL\d_ ]+[:=]`)
	bracketedShape  = regexp.MustCompile(`^([^][(){}]*)[\[({]([^][(){}]*)[\])}][\s,;"]*$`)
	labelColumnName = regexp.MustCompile(`(?i)^((block|seat|player|node|row)[ _-]?(id|no\.?|name|number)?|name|label|id|index|no\.?)$`)
	pointColumnName = regexp.MustCompile(`(?i)^(points?|subshares?|col(umn)?|[a-z])[ _-]?\d*$`)
)

// designSpec turns a --design argument, a name from the catalogue or the path
// of a file of blocks, into a Spec. Its errors are of kind fault.Invalid.
func designSpec(arg string) (repair.Spec, error) {
	spec, nameErr := repair.ParseSpec(arg)
	if nameErr == nil {
		return spec, nil
	}
	raw, err := readDesignFile(arg)
	switch {
	case err != nil && designNameShape.MatchString(arg):
		return "", nameErr
	case errors.Is(err, fs.ErrNotExist):
		return "", fault.Invalid.Errorf("%q is neither a design nor a file; use sts:V, sqs:V, affine:Q, projective:Q, inversive:Q, subsets or a file of blocks", arg)
	case err == nil:
		spec, err = parseDesignFile(raw)
	}
	if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
		err = fmt.Errorf("%w; give a readable file of blocks", pathErr.Err)
	}
	if err != nil {
		return "", fault.Invalid.Errorf("design file %s: %w", show.Text(arg), err)
	}
	return spec, nil
}

func readDesignFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	raw, err := io.ReadAll(io.LimitReader(file, maxDesignFileBytes+1))
	if len(raw) > maxDesignFileBytes {
		err = fmt.Errorf("it is larger than %d MiB; give a file with one block on each line", maxDesignFileBytes>>20)
	}
	return raw, errors.Join(err, file.Close())
}

// parseDesignFile reads one block from each line, or a JSON list of lists.
func parseDesignFile(raw []byte) (repair.Spec, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return "", err
	}
	var blocks [][]int
	if json.Unmarshal([]byte(text), &blocks) == nil && !strings.Contains(text, "null") && !strings.Contains(text, "-") {
		return repair.SpecOf(blocks)
	}

	var header designRow
	var rows []designRow
	for i, line := range strings.Split(text, "\n") {
		switch row := splitDesignRow(i+1, line); {
		case len(row.words) == 0:
		case len(rows) == 0 && row.isHeading():
			header = row
		default:
			rows = append(rows, row)
		}
	}
	if len(rows) == 0 {
		return "", errors.New("it has no blocks; put one on each line, as whole numbers like 0,1,2")
	}
	labelled, err := hasLabelColumn(header, rows)
	if err != nil {
		return "", err
	}
	blocks = make([][]int, len(rows))
	for i, row := range rows {
		if blocks[i], err = row.points(rows[0], labelled); err != nil {
			return "", fmt.Errorf("line %d %w", row.line, err)
		}
	}
	return repair.SpecOf(blocks)
}

// A designRow is a line of a design file, cut into words.
type designRow struct {
	line    int
	named   bool     // a name like "B1 =" came first, and is not among the words
	indent  int      // empty cells before the first word
	cells   []string // from the first that is not empty to the last
	words   []string
	problem error // why the words are not to be trusted as points
}

func splitDesignRow(number int, line string) designRow {
	row := designRow{line: number}
	line, _, _ = strings.Cut(line, "#")
	if parts := bracketedShape.FindStringSubmatch(line); parts != nil && isBlockName(parts[1]) {
		row.named, line = strings.ContainsFunc(parts[1], isLetterOrDigit), parts[2]
	} else if name := blockLabelShape.FindString(line); name != "" && isBlockName(name) {
		row.named, line = true, line[len(name):]
	}
	line = strings.NewReplacer(`"`, "", "'", "").Replace(line)

	// Where one of the others separates the cells, a comma may be a decimal comma.
	separator := ","
	if i := strings.IndexAny(line, ";|"); i >= 0 {
		separator = line[i : i+1]
	} else if trimmed := strings.TrimSpace(line); strings.Contains(trimmed, "\t") && !strings.Contains(trimmed, ",\t") {
		separator = "\t"
	}
	for cell := range strings.SplitSeq(line, separator) {
		if cell = strings.TrimSpace(cell); cell == "" && len(row.cells) == 0 {
			row.indent++
		} else {
			row.cells = append(row.cells, cell)
		}
	}
	for len(row.cells) > 0 && row.cells[len(row.cells)-1] == "" {
		row.cells = row.cells[:len(row.cells)-1]
	}

	lists := 0
	for _, cell := range row.cells {
		if pointShape.MatchString(cell) {
			row.words = append(row.words, cell)
			continue
		}
		words := strings.FieldsFunc(cell, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
		row.words = append(row.words, words...)
		if len(words) > 1 {
			lists++
		}
		if cell == "" && separator != "\t" {
			row.problem = errors.New("has an empty cell between two points; fill it or remove it")
		}
	}
	if lists > 1 || lists == 1 && len(row.cells) > 2 {
		row.problem = errors.New("mixes separators, so it could be one block or several; put one block on each line, with one kind of separator")
	}
	return row
}

// isBlockName reports whether text is nothing, or a name like "B1 =", "7:" or "B1,".
func isBlockName(text string) bool {
	text = strings.Trim(text, " \t\",;")
	name, marked := strings.CutSuffix(strings.Replace(text, ":", "=", 1), "=")
	return text == "" || strings.ContainsAny(name, "0123456789") && !strings.ContainsAny(name, ",;") && (marked || !strings.ContainsAny(name, " \t") && !pointShape.MatchString(name)) ||
		marked && len(strings.TrimSpace(name)) == 1
}

func isLetterOrDigit(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

// isHeading reports whether the row is a title or a header. A block with a
// mistyped point must not pass for one, or it would be dropped in silence.
func (r designRow) isHeading() bool {
	numeric := 0
	for _, word := range r.words {
		if strings.Trim(word, "0123456789+-.%") == "" && strings.ContainsAny(word, "0123456789") {
			numeric++
		}
	}
	letters := len(strings.TrimFunc(r.words[0], func(r rune) bool { return !unicode.IsLetter(r) }))
	switch {
	case r.named || slices.ContainsFunc(r.cells[1:], pointShape.MatchString):
		return false
	case numeric == 0:
		return !slices.ContainsFunc(r.words, func(word string) bool { return unicode.IsDigit(rune(word[0])) }) || letters >= 3
	default:
		return 2*numeric <= len(r.words) && letters >= 3
	}
}

// hasLabelColumn reports whether each row's first word names the block instead of being a point.
func hasLabelColumn(header designRow, rows []designRow) (bool, error) {
	lettered, counts := true, len(rows) > 2
	first, _ := strconv.Atoi(rows[0].words[0])
	for i, row := range rows {
		lettered = lettered && len(row.words) > 1 && unicode.IsLetter([]rune(row.words[0])[0])
		counts = counts && row.words[0] == strconv.Itoa(first+i)
	}
	names := header.cells
	if len(names) == 1 {
		names = header.words
	}
	switch {
	case rows[0].named:
		return false, nil
	case lettered || len(header.cells) > 0 && header.indent == rows[0].indent+1:
		return true, nil
	case len(names) < 2 || pointColumnName.MatchString(names[0]):
		return false, nil
	case len(header.cells) == 1 && !pointColumnName.MatchString(names[1]):
		return false, nil // a title
	case labelColumnName.MatchString(names[0]):
		return true, nil
	case counts && len(names) == len(rows[0].words):
		return false, fmt.Errorf("line %d heads a column %.20q that could hold points or number the blocks; call it \"point\" or \"block\"", header.line, names[0])
	}
	return false, nil
}

// points returns the row's block. Its errors follow the words "line N".
func (r designRow) points(first designRow, labelled bool) ([]int, error) {
	words := r.words
	if labelled {
		words = words[1:]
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
	case r.problem != nil:
		return nil, r.problem
	case len(block) == 0:
		return nil, errors.New("has no points; give the block some or remove the line")
	case r.named != first.named || r.indent != first.indent:
		return nil, fmt.Errorf("does not begin the way line %d does, so one of them may not be a block; write every block alike, and start a remark with #", first.line)
	}
	return block, nil
}
