package report

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"

	"github.com/strew/strew/internal/app/chart"
	"github.com/strew/strew/internal/base/show"
)

// A Page is one experiment's report. All its strings are plain text.
type Page struct {
	Title      string
	Passed     bool
	Conclusion string
	Sections   []Section
}

// A Section is one finding. Notes and pictures are left out on a terminal.
type Section struct {
	Title    string
	Table    [][]string // the first row is the head
	Lines    []string
	Notes    []string
	Chart    *chart.Chart
	Timeline *Timeline
}

// WriteText writes the page for a terminal, with the conclusion last.
func (p Page) WriteText(w io.Writer) error {
	var text bytes.Buffer
	fmt.Fprintln(&text, show.Line(p.Title))
	for _, s := range p.Sections {
		if len(s.Table)+len(s.Lines) == 0 {
			continue
		}
		fmt.Fprintf(&text, "\n%s\n", show.Line(s.Title))
		table := show.Table(&text)
		for _, row := range s.Table {
			cells := make([]string, len(row))
			for i, cell := range row {
				cells[i] = show.Line(cell)
			}
			fmt.Fprintf(table, "  %s\n", strings.Join(cells, "\t"))
		}
		if err := table.Flush(); err != nil {
			return err
		}
		for _, line := range s.Lines {
			fmt.Fprintf(&text, "  %s\n", show.Line(line))
		}
	}
	fmt.Fprintf(&text, "\n%s\n", show.Line(p.Conclusion))
	_, err := text.WriteTo(w)
	return err
}

//go:embed page.html
var pageHTML string

// WriteHTML writes the page as one file, without scripts.
func (p Page) WriteHTML(w io.Writer) error {
	page, err := template.New("page").Funcs(template.FuncMap{"svg": func(c *chart.Chart) (template.HTML, error) {
		var svg strings.Builder
		err := c.WriteSVG(&svg)
		return template.HTML(svg.String()), err // the chart has escaped its text
	}}).Parse(pageHTML)
	if err != nil {
		return err
	}
	return page.Execute(w, p)
}
