package setupcmd

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/base/wait"
)

// readingTime is the pause between steps when a person is watching.
const readingTime = 2 * time.Second

// A style is the code of a terminal's attribute.
type style int

const (
	bold  style = 1
	faint style = 2
	red   style = 31
	green style = 32
	cyan  style = 36
)

// A narrator writes the demo's story. Colours and pauses are for terminals only.
type narrator struct {
	w                    io.Writer
	onTerminal, coloured bool
	blank                bool // the last line was blank
}

func newNarrator(w io.Writer) *narrator {
	watched := show.IsTerminal(w)
	return &narrator{w: w, onTerminal: watched, coloured: watched && os.Getenv("NO_COLOR") == "", blank: true}
}

func (n *narrator) paint(s style, text string) string {
	if !n.coloured {
		return text
	}
	return fmt.Sprintf("\x1b[%dm%s\x1b[0m", s, text)
}

func (n *narrator) paintOutcome(good bool, text string) string {
	if good {
		return n.paint(green, text)
	}
	return n.paint(red, text)
}

// line never writes two blank lines in a row.
func (n *narrator) line(text string) {
	text = strings.TrimRight(text, " ")
	if text != "" || !n.blank {
		fmt.Fprintln(n.w, text)
	}
	n.blank = text == ""
}

func (n *narrator) heading(ctx context.Context, number int, title string) error {
	if n.onTerminal && number > 1 {
		if err := wait.Sleep(ctx, readingTime); err != nil {
			return err
		}
	}
	n.title(fmt.Sprintf("%d. %s", number, title))
	return nil
}

func (n *narrator) title(text string) {
	n.line("")
	n.line(n.paint(bold, text))
}

func (n *narrator) say(format string, args ...any) {
	for text := range strings.SplitSeq(fmt.Sprintf(format, args...), "\n") {
		n.line("   " + text)
	}
}

// command shows what a user would type for the step.
func (n *narrator) command(command string, args ...string) {
	for _, arg := range args {
		command += " " + show.Word(arg)
	}
	n.say("%s", n.paint(cyan, "$ strew "+command))
}

func (n *narrator) good(format string, args ...any) {
	n.say("%s %s", n.paint(green, "✓"), fmt.Sprintf(format, args...))
}

func (n *narrator) bad(format string, args ...any) {
	n.say("%s %s", n.paint(red, "✗"), fmt.Sprintf(format, args...))
}

func since(began time.Time) string {
	took := time.Since(began)
	if took < time.Second {
		return fmt.Sprint(took.Milliseconds(), " ms")
	}
	return fmt.Sprintf("%.1f s", took.Seconds())
}
