package textfile

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/strew/strew/internal/base/errkind"
)

// An encoding is UTF-16 or UTF-32 in one byte order.
type encoding struct {
	mark      string
	unitBytes int
	order     binary.ByteOrder
}

var (
	utf16LE = encoding{"\xff\xfe", 2, binary.LittleEndian}
	utf16BE = encoding{"\xfe\xff", 2, binary.BigEndian}
	// UTF-32 comes first, because one of its marks begins with one of UTF-16's.
	marked = []encoding{{"\xff\xfe\x00\x00", 4, binary.LittleEndian}, {"\x00\x00\xfe\xff", 4, binary.BigEndian}, utf16LE, utf16BE}
)

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode returns a file's text in UTF-8, with no byte-order mark and with lines
// that end in LF. It reads UTF-8, UTF-16 with or without a mark, and UTF-32
// with one. Its errors are of kind errkind.Invalid, and leave naming the file to
// the caller.
func Decode(raw []byte) (string, error) {
	if bytes.HasPrefix(raw, []byte("PK\x03\x04")) || bytes.HasPrefix(raw, []byte("\xd0\xcf\x11\xe0")) {
		return "", errkind.Invalid.Errorf("this is a workbook or an archive, not text; save it as CSV or plain text in UTF-8")
	}
	text := string(raw)
	if enc, ok := detect(raw); ok {
		var err error
		if text, err = enc.decode(raw); err != nil {
			return "", err
		}
	}
	// Tools add a mark to text that has one, and DOS ends a file with Ctrl-Z.
	text = lineEnds.Replace(strings.TrimSuffix(strings.TrimLeft(text, "\ufeff"), "\x1a"))
	if at := strings.IndexFunc(text, isBinary); at >= 0 {
		return "", errkind.Invalid.Errorf("line %d has the control byte %#02x, so this is not text; give a plain text file in UTF-8", lineOf(text[:at]), text[at])
	}
	for at, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[at:], "\ufffd") {
			return "", errkind.Invalid.Errorf("line %d has the byte %#02x, which is not UTF-8; save the file as UTF-8", lineOf(text[:at]), text[at])
		}
	}
	return text, nil
}

func isBinary(r rune) bool { return r < ' ' && r != '\n' && r != '\t' && r != '\f' }

func lineOf(before string) int { return 1 + strings.Count(before, "\n") }

// detect recognizes unmarked UTF-16 by the zero byte beside each ASCII
// character. UTF-8 text has no zero bytes.
func detect(raw []byte) (encoding, bool) {
	for _, enc := range marked {
		if bytes.HasPrefix(raw, []byte(enc.mark)) {
			return enc, true
		}
	}
	var zeros [2]int
	for i, b := range raw {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch maxZeros := max(zeros[0], zeros[1]); {
	case maxZeros == 0 || maxZeros < len(raw)/8 || maxZeros < 2*min(zeros[0], zeros[1]):
		return encoding{}, false
	case maxZeros == zeros[1]:
		return utf16LE, true
	default:
		return utf16BE, true
	}
}

// decode refuses damage, where the decoders of x/text would hide it behind U+FFFD.
func (e encoding) decode(raw []byte) (string, error) {
	var text strings.Builder
	next := func() rune {
		if len(raw) < e.unitBytes {
			return -1
		}
		unit := raw[:e.unitBytes]
		raw = raw[e.unitBytes:]
		if e.unitBytes == 2 {
			return rune(e.order.Uint16(unit))
		}
		return rune(e.order.Uint32(unit))
	}
	for len(raw) > 0 {
		r := next()
		if e.unitBytes == 2 && utf16.IsSurrogate(r) {
			if pair := utf16.DecodeRune(r, next()); pair != utf8.RuneError {
				r = pair
			}
		}
		if !utf8.ValidRune(r) {
			return "", errkind.Invalid.Errorf("line %d is cut short or is not valid UTF-%d; save the file again as UTF-8", lineOf(lineEnds.Replace(text.String())), 8*e.unitBytes)
		}
		text.WriteRune(r)
	}
	return text.String(), nil
}
