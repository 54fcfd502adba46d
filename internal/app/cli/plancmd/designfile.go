package plancmd

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/textfile"
	"github.com/strew/strew/repair"
)

// Limits of a design file, which are checked before it is parsed.
const (
	maxDesignFileBytes = 4 << 20
	maxDesignLines     = 16 << 10
	maxDesignWords     = 256 << 10
)

var (
	// Two letters or more, so that a Windows drive is not taken for a family.
	designNameShape  = regexp.MustCompile(`^\s*[A-Za-z]{2,}\s*:`)
	listOfListsShape = regexp.MustCompile(`(?m)^[ \t]*\[\s*\[`)
	labelColumnName  = regexp.MustCompile(`(?i)^((block|seat|player|node|row)[ _-]?(id|no\.?|name|number|#)?|name|label|id|index|no\.?|#)$`)
	pointColumnName  = regexp.MustCompile(`(?i)^(points?|subshares?|col(umn)?|[a-z])[ _-]?\d*$`)
)

// designSpec turns a --design argument, a name from the catalogue or the path
// of a file of blocks, into a Spec. Its errors are of kind errkind.Invalid.
func designSpec(arg string) (repair.Spec, error) {
	spec, nameErr := repair.ParseSpec(arg)
	if nameErr == nil {
		return spec, nil
	}
	raw, err := readAtMost(arg, maxDesignFileBytes)
	switch {
	case err != nil && designNameShape.MatchString(arg):
		return "", nameErr
	case errors.Is(err, fs.ErrNotExist):
		return "", errkind.Invalid.Errorf("%q is neither a design nor a file; use sts:V, sqs:V, affine:Q, projective:Q, inversive:Q, subsets or a file of blocks", arg)
	case err != nil:
		return "", errkind.Invalid.Errorf("cannot read the design %q: %w; give a file with one block on each line", arg, err)
	}
	if spec, err = parseDesignFile(raw); err != nil {
		return "", errkind.Invalid.Errorf("design %q: %w", arg, err)
	}
	return spec, nil
}

// parseDesignFile reads one block from each line, or a JSON list of lists.
func parseDesignFile(raw []byte) (repair.Spec, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return "", err
	}
	words := 0
	for range strings.FieldsFuncSeq(text, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
		words++
	}
	if separators := strings.Count(text, ",") + strings.Count(text, ";") + strings.Count(text, "\t"); max(words, separators) > maxDesignWords || strings.Count(text, "\n") > maxDesignLines {
		return "", fmt.Errorf("it has over %d lines or %d cells; use a smaller design", maxDesignLines, maxDesignWords)
	}
	if listOfListsShape.MatchString(text) {
		return parseDesignJSON(text)
	}

	var header designRow
	var rows []designRow
	for i, line := range strings.Split(text, "\n") {
		switch row := splitDesignRow(i+1, line); {
		case len(row.words) == 0 && !row.named:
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
	blocks := make([][]int, len(rows))
	for i, row := range rows {
		if blocks[i], err = row.points(rows[0], labelled); err != nil {
			return "", fmt.Errorf("line %d %w", row.line, err)
		}
	}
	return repair.SpecOf(blocks)
}

// parseDesignJSON looks at each point as it is written, since the decoder would take null for 0.
func parseDesignJSON(text string) (repair.Spec, error) {
	var lists [][]json.RawMessage
	if err := json.Unmarshal([]byte(text), &lists); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			line := 1 + strings.Count(text[:max(syntax.Offset-1, 0)], "\n")
			return "", fmt.Errorf("line %d is not valid JSON (%w); correct it, or write one block on each line", line, syntax)
		}
		return "", errors.New("its JSON is not a list of lists; write it like [[0,1,2],[0,3,4]]")
	}
	blocks := make([][]int, len(lists))
	for i, list := range lists {
		for _, value := range list {
			parts := pointShape.FindSubmatch(bytes.Trim(value, `"`))
			if parts == nil || bytes.ContainsRune(value, ',') {
				return "", fmt.Errorf("block %d has %.20q where a point should be; write points as whole numbers from 0 up", i+1, value)
			}
			x, _ := strconv.Atoi(string(parts[1])) // at most nine digits
			blocks[i] = append(blocks[i], x)
		}
	}
	return repair.SpecOf(blocks)
}

// hasLabelColumn reports whether each row's first word names the block instead of being a point.
func hasLabelColumn(header designRow, rows []designRow) (bool, error) {
	if slices.ContainsFunc(rows, func(row designRow) bool { return row.named }) {
		return false, nil
	}
	lettered, counts := true, len(rows) > 2
	first, _ := strconv.Atoi(rows[0].words[0])
	for i, row := range rows {
		lettered = lettered && len(row.words) > 1 && startsWithLetter(row.words[0])
		counts = counts && row.words[0] == strconv.Itoa(first+i)
	}
	names := header.cells
	if len(names) == 1 {
		names = header.words
	}
	switch {
	case len(header.cells) > 1 && slices.ContainsFunc(header.cells[1:], labelColumnName.MatchString):
		return false, fmt.Errorf("line %d heads a column of block names that is not the first; move it to the front or remove it", header.line)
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
