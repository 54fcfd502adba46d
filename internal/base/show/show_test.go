package show

import (
	"bytes"
	"encoding/json"
	"fmt"
	"testing"
)

func TestUsersTextStaysText(t *testing.T) {
	for _, c := range []struct{ given, text, line, word, json string }{
		{"naïve/日本.txt", "naïve/日本.txt", "naïve/日本.txt", "'naïve/日本.txt'", `"naïve/日本.txt"`},
		{"a.txt", "a.txt", "a.txt", "a.txt", `"a.txt"`},
		{"it's ", `"it's "`, "it's ", `'it'\''s '`, `"it's "`},
		{"\x1b[2J\r", `"\x1b[2J\r"`, `\x1b[2J\r`, `'\x1b[2J\r'`, `"\u001b[2J\r"`},
		{"\x7f\u009b\u202e\U000e0001", `"\x7f\u009b\u202e\U000e0001"`, `\x7f\u009b\u202e\U000e0001`, `'\x7f\u009b\u202e\U000e0001'`, `"\u007f\u009b\u202e\udb40\udc01"`},
	} {
		var out bytes.Buffer
		var back string
		if err := JSON(&out, c.given); err != nil || json.Unmarshal(out.Bytes(), &back) != nil || back != c.given {
			t.Errorf("%q reads back as %q, %v", c.given, back, err)
		}
		got, want := [...]string{Text(c.given), Line(c.given), Word(c.given), out.String()}, [...]string{c.text, c.line, c.word, c.json + "\n"}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if got := Line("one\ntwo\x9b"); got != `one; two\x9b` {
		t.Errorf("got %q", got)
	}
}

func TestProgressPassesOnlyLinesToAFile(t *testing.T) {
	var out bytes.Buffer
	p := StartTransfer(&out, "caption")
	fmt.Fprintln(p, "a line")
	p.Stop()
	p.Stop()
	if p.Visible() || out.String() != "a line\n" {
		t.Errorf("got %q", &out)
	}
}
