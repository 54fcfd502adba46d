// Package show writes results for people and for scripts.
package show

import (
	"encoding/json"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

// WantsJSON reports whether the root command's --json flag is set.
func WantsJSON(cmd *cobra.Command) bool {
	on, err := cmd.Flags().GetBool("json")
	return err == nil && on
}

// JSON writes one document on one line.
func JSON[T any](w io.Writer, document T) error {
	enc := json.NewEncoder(w)
	enc.SetEscapeHTML(false)
	return enc.Encode(document)
}

// Table returns a writer that aligns tab-separated columns when flushed.
func Table(w io.Writer) *tabwriter.Writer {
	return tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
}

// Text returns a user's text in a form that cannot drive a terminal: unchanged
// if it is all printable, and otherwise quoted with Go's escapes. Text that
// begins with a quote is quoted too, so that distinct texts stay distinct.
func Text(s string) string {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	if !utf8.ValidString(s) || strings.ContainsFunc(s, unprintable) || strings.HasPrefix(s, `"`) {
		return strconv.Quote(s)
	}
	return s
}
