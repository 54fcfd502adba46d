package textfile

import (
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	xencoding "golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/strew/strew/internal/base/errkind"
)

func TestEveryEncodingAndLineEnd(t *testing.T) {
	encodings := []xencoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	}
	for _, want := range []string{"", "1", "name\tzone\n\nZürich,一号,🙂\ufffd\n"} {
		for _, enc := range encodings {
			for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
				raw, err := enc.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
				if err != nil {
					t.Fatal(err)
				}
				if got, err := Decode(raw); got != want || err != nil {
					t.Errorf("%v with %q: got %q, %v; want %q", enc, end, got, err, want)
				}
			}
		}
	}
	if got, err := Decode([]byte("\ufeff\ufeffa\r\n\x1a")); got != "a\n" || err != nil {
		t.Errorf("two marks and Ctrl-Z: got %q, %v", got, err)
	}
}

func TestWhatIsNotText(t *testing.T) {
	for raw, want := range map[string]string{
		"a\r\nZ\xfcrich":                 "line 2 has the byte 0xfc",
		"\x7fELF\x02\x01\x01":            "control byte 0x02",
		"\x00\x00\x00\x00":               "control byte 0x00",
		"one line\nand \x1b[2J":          "line 2 has the control byte 0x1b",
		"PK\x03\x04\x14":                 "workbook",
		"\xff\xfea\x00\n\x00b":           "line 2 is cut short",
		"\xff\xfe\x00\xd8a\x00":          "not valid UTF-16",
		"\xff\xfe\x00\x00\xff\xff\xff\t": "not valid UTF-32",
	} {
		if _, err := Decode([]byte(raw)); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", raw, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a\r\nb", "\xff\xfea\x00", "\x00a\x00b", "\x00\x00\xfe\xff\x00\x00\x00a"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, err := Decode(raw)
		if err == nil && (!utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00") || strings.HasPrefix(text, "\ufeff")) {
			t.Errorf("%q gives %q", raw, text)
		}
	})
}
