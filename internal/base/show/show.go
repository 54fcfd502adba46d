// Package show writes results for people and for scripts.
package show

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// WantsJSON reports whether the root command's --json flag is set.
func WantsJSON(cmd *cobra.Command) bool {
	on, err := cmd.Flags().GetBool("json")
	return err == nil && on
}

// JSON writes one document on one line. It escapes every character that is not
// printable, which encoding/json does only for some, so that none can drive a terminal.
func JSON[T any](w io.Writer, document T) error {
	var line bytes.Buffer
	enc := json.NewEncoder(&line)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(document); err != nil {
		return err
	}
	safe := make([]byte, 0, line.Len())
	for _, r := range line.String() {
		if r == '\n' || unicode.IsPrint(r) {
			safe = utf8.AppendRune(safe, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			safe = fmt.Appendf(safe, `\u%04x`, unit)
		}
	}
	_, err := w.Write(safe)
	return err
}

// Table returns a writer that aligns tab-separated columns when flushed.
func Table(w io.Writer) *tabwriter.Writer {
	return tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
}

// Text returns a user's text in a form that cannot drive a terminal: unchanged
// if it is all printable, and otherwise quoted with Go's escapes. Text that
// begins with a quote, or has a space at either end, is quoted too, so that
// distinct texts look distinct.
func Text(s string) string {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	if !utf8.ValidString(s) || strings.ContainsFunc(s, unprintable) || strings.HasPrefix(s, `"`) || strings.TrimSpace(s) != s {
		return strconv.Quote(s)
	}
	return s
}

// Line returns a message that may have users' text in it as one line that cannot
// drive a terminal.
func Line(message string) string {
	var line strings.Builder
	for len(message) > 0 {
		r, size := utf8.DecodeRuneInString(message)
		switch character := message[:size]; {
		case r == '\n': // as errors.Join writes
			line.WriteString("; ")
		case unicode.IsPrint(r) && utf8.ValidString(character):
			line.WriteString(character)
		default:
			line.WriteString(strings.Trim(strconv.Quote(character), `"`))
		}
		message = message[size:]
	}
	return line.String()
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// Word returns a user's text as one word of a shell command that is printed.
func Word(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return Line("'" + strings.ReplaceAll(text, "'", `'\''`) + "'")
}

// Warn writes one warning, for standard error.
func Warn(w io.Writer, format string, args ...any) {
	fmt.Fprintf(w, "warning: %s\n", Line(fmt.Sprintf(format, args...)))
}

// IsTerminal reports whether w is a terminal that can move its cursor.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && os.Getenv("TERM") != "dumb" && term.IsTerminal(int(file.Fd()))
}

// When returns the text if the condition holds, and else nothing.
func When(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
