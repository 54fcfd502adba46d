package chart

import (
	"bytes"
	"encoding/xml"
	"errors"
	"image/png"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
)

// texts draws the chart, and returns what an XML parser reads in it.
func texts(t *testing.T, c Chart) []string {
	t.Helper()
	var svg bytes.Buffer
	if err := c.WriteSVG(&svg); err != nil {
		t.Fatal(err)
	}
	if s := svg.String(); !strings.HasPrefix(s, "<svg") || strings.Contains(s, "NaN") || strings.Contains(s, "Inf") {
		t.Fatalf("not a clean svg element:\n%s", s)
	}
	var found []string
	for decoder := xml.NewDecoder(&svg); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return found
		} else if err != nil {
			t.Fatal(err)
		}
		if data, ok := token.(xml.CharData); ok && len(bytes.TrimSpace(data)) > 0 {
			found = append(found, string(data))
		}
	}
}

func TestTextStaysText(t *testing.T) {
	const odd = `</text><script>a & "b"</script>`
	c := Chart{
		Title:  "title " + odd,
		X:      Axis{Label: "x " + odd},
		Series: []Series{{Name: "series " + odd, Points: []Point{{0, 0}, {2, 2}}}},
		Marks:  []Mark{{Point{1, 1}, "mark " + odd}},
	}
	got := texts(t, c)
	for _, part := range []string{"title ", "x ", "series ", "mark "} {
		if !slices.Contains(got, part+odd) {
			t.Errorf("the %sis missing from %q", part, got)
		}
	}
}

func TestTicks(t *testing.T) {
	for _, c := range []struct {
		axis Axis
		want string
	}{
		{Axis{Scale: Nines, Min: 0, Max: 5}, "0% 90% 99% 99.9% 99.99% 99.999%"},
		{Axis{Scale: Nines, Min: 2.9, Max: 4.1}, "99.9% 99.99% 99.95% 99.98%"},
		{Axis{Scale: Nines, Min: 11, Max: 13}, "11 nines 12 nines 13 nines"},
		{Axis{Scale: Counts, Min: 0.5, Max: 3.5}, "1 2 3"},
		{Axis{Scale: Log, Min: 10, Max: 100}, "10 20 50 100"},
		{Axis{Min: 0, Max: 1}, "0 0.1 0.2 0.3 0.4 0.5 0.6 0.7 0.8 0.9 1"},
	} {
		got := texts(t, Chart{X: c.axis, Y: Axis{Scale: Counts, Min: 0.1, Max: 0.9}})
		if strings.Join(got, " ") != c.want {
			t.Errorf("%+v: got %q, want %s", c.axis, got, c.want)
		}
	}
}

func TestAwkwardDataIsDrawn(t *testing.T) {
	for _, scale := range []Scale{Linear, Log, Counts, Nines} {
		for _, points := range [][]Point{
			nil,
			{{1, 1}},
			{{0, 0}, {1, math.Inf(1)}, {2, math.NaN()}, {3, 2}},
			{{1, 1e-300}, {2, 1e300}},
			{{1, 1}, {2, 1 + 1e-15}},
		} {
			c := Chart{Title: "t", Y: Axis{Scale: scale}, Series: []Series{{Name: "s", Points: points, Style: LineAndDots}}, Marks: []Mark{{Point{1, math.Inf(1)}, "m"}}}
			if got := texts(t, c); slices.Contains(got, "s") != (points != nil) || slices.Contains(got, "m") {
				t.Errorf("scale %d, %v: %q", scale, points, got)
			}
		}
	}
}

func TestSave(t *testing.T) {
	dir, c := t.TempDir(), Chart{Series: []Series{{Points: []Point{{0, 0}, {1, 1}}}}}
	if err := c.Save(filepath.Join(dir, "a.PNG")); err != nil {
		t.Fatal(err)
	}
	raw, _ := os.ReadFile(filepath.Join(dir, "a.PNG"))
	if config, err := png.DecodeConfig(bytes.NewReader(raw)); err != nil || config.Width != 1224 {
		t.Errorf("got %+v, %v", config, err)
	}
	for _, name := range []string{"a.pdf", "a", "missing/a.svg"} {
		if err := c.Save(filepath.Join(dir, name)); !errors.Is(err, errkind.Invalid) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestNinesTicksShowNoRoundingError(t *testing.T) {
	for low := 0.0; low <= 6; low++ {
		for _, tick := range ninesTicks(low, low+3) {
			if digits := strings.Trim(tick.Label, "9.%"); len(digits) > 2 || len(tick.Label) > len("99.9999999%") {
				t.Errorf("the tick at %g nines reads %s", tick.Value, tick.Label)
			}
		}
	}
}
