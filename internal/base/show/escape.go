package show

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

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
