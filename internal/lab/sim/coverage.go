package main

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
)

// protocolPackages are those whose paths are counted.
var protocolPackages = []string{
	module + "/node", module + "/internal/model/register", module + "/internal/rpc/peers", module + "/internal/rpc/wire",
	module + "/internal/ops/...", module + "/internal/server/catchup", module + "/internal/server/raftmap",
	module + "/internal/server/disk/...", module + "/repair",
}

// A block is a run of statements without a branch, named by where it begins.
type block struct {
	file         string // from the repository's root
	line, column int
}

// readProfile reads what `go test -coverprofile` writes.
func readProfile(path string) (map[block]bool, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	reached := map[block]bool{}
	for line := range strings.Lines(string(text)) {
		file, rest, _ := strings.Cut(line, ":")
		if file == "mode" {
			continue
		}
		b := block{file: strings.TrimPrefix(file, module+"/")}
		if _, err := fmt.Sscanf(rest, "%d.%d", &b.line, &b.column); err != nil {
			return nil, fmt.Errorf("the coverage profile has the line %q: %w", line, err)
		}
		reached[b] = reached[b] || !strings.HasSuffix(rest, " 0\n")
	}
	return reached, nil
}

// coverage counts, for each block, the seeds that reached it.
type coverage map[block]int

func (c coverage) add(reached map[block]bool) {
	for b, yes := range reached {
		seeds := c[b]
		if yes {
			seeds++
		}
		c[b] = seeds
	}
}

// reachedBy counts the blocks that at least so many seeds reached.
func (c coverage) reachedBy(seeds int) (blocks int) {
	for _, n := range c {
		if n >= seeds {
			blocks++
		}
	}
	return blocks
}

// write gives each block a line: its seeds, its place, its function and its first line.
func (c coverage) write(w io.Writer) error {
	blocks := slices.SortedFunc(maps.Keys(c), func(a, b block) int {
		return cmp.Or(cmp.Compare(a.file, b.file), cmp.Compare(a.line, b.line), cmp.Compare(a.column, b.column))
	})
	var src source
	for _, b := range blocks {
		if b.file != src.file {
			var err error
			if src, err = readSource(b.file); err != nil {
				return err
			}
		}
		_, err := fmt.Fprintf(w, "%d\t%s:%d\t%s\t%s\n", c[b], b.file, b.line, src.functions[b.line], strings.TrimSpace(src.lines[b.line-1]))
		if err != nil {
			return err
		}
	}
	return nil
}

type source struct {
	file      string
	lines     []string
	functions map[int]string // by line number
}

func readSource(file string) (source, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return source{}, err
	}
	positions := token.NewFileSet()
	parsed, err := parser.ParseFile(positions, file, text, parser.SkipObjectResolution)
	if err != nil {
		return source{}, err
	}
	src := source{file, strings.Split(string(text), "\n"), map[int]string{}}
	for _, declaration := range parsed.Decls {
		if f, ok := declaration.(*ast.FuncDecl); ok {
			for line := positions.Position(f.Pos()).Line; line <= positions.Position(f.End()).Line; line++ {
				src.functions[line] = f.Name.Name
			}
		}
	}
	return src, nil
}
