package config

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"reflect"
	"strings"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/textfile"
)

const (
	format = 1

	// MaxFileBytes is several times the file of a node in the largest cluster.
	MaxFileBytes = 4 << 20
)

type kind string

const (
	nodeKind      kind = "node"
	clientKind    kind = "client"
	authorityKind kind = "authority"
)

var kindNames = map[kind]string{
	nodeKind: "a node's config", clientKind: "a client's config", authorityKind: "a cluster's authority file",
}

// A header opens every file.
type header struct {
	Format int  `json:"format"`
	Kind   kind `json:"kind"`
}

func (h *header) kind() kind { return h.Kind }

// A document points to a struct that joins a header and a file's own fields.
type document interface{ kind() kind }

type file interface {
	document() document
	check() error
}

func (n *Node) document() document {
	return &struct {
		header
		*Node
	}{header{format, nodeKind}, n}
}

func (c *Client) document() document {
	return &struct {
		header
		*Client
	}{header{format, clientKind}, c}
}

func (a *Authority) document() document {
	return &struct {
		header
		*Authority
	}{header{format, authorityKind}, a}
}

// LoadNode reads and checks a node's file. Every error is of kind errkind.Invalid, and
// that of a missing file also matches fs.ErrNotExist.
func LoadNode(path string) (*Node, error) { return load(path, new(Node)) }

// LoadClient reads and checks a client's file, with errors as [LoadNode] has.
func LoadClient(path string) (*Client, error) { return load(path, new(Client)) }

// LoadAuthority reads and checks an authority file, with errors as [LoadNode] has.
// Whatever the result issues is added to that file's list.
func LoadAuthority(path string) (*Authority, error) { return load(path, &Authority{path: path}) }

func load[F file](path string, f F) (none F, err error) {
	data, exposed, err := read(path)
	if err != nil {
		next := "give the path of a file that you may read"
		if errors.Is(err, fs.ErrNotExist) {
			next = "check the path, or make the file with strew cluster init"
		}
		return none, errkind.Invalid.Errorf("cannot read %s from %q: %w; %s", kindNames[f.document().kind()], path, errkind.WithoutPath(err), next)
	}
	if err := decode(data, f); err != nil {
		return none, errkind.Invalid.Errorf("%q: %w", path, err)
	}
	if exposed {
		return none, errkind.Invalid.Errorf("%q holds a private key, and other users have access to it; give it mode 600 with chmod", path)
	}
	return f, nil
}

func read(path string) (data []byte, exposed bool, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, false, err
	}
	defer f.Close() //nolint:errcheck // it was only read
	data, err = io.ReadAll(io.LimitReader(f, MaxFileBytes+1))
	return data, isExposed(f), err
}

func decode(raw []byte, f file) error {
	doc := f.document()
	want := kindNames[doc.kind()]
	if len(raw) > MaxFileBytes {
		return fmt.Errorf("the file is over %d MiB, too large to be %s; check the path", MaxFileBytes>>20, want)
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return err
	}
	data := []byte(text)
	if start := strings.TrimSpace(text); strings.HasPrefix(start, "//") || strings.HasPrefix(start, "#") {
		return errors.New("the file begins with a comment, which JSON does not allow; remove it")
	} else if !strings.HasPrefix(start, "{") {
		return fmt.Errorf("the file does not begin with {, so it is not %s; use one that strew wrote", want)
	}
	var head header
	err = json.Unmarshal(data, &head)
	if head.Format > format { // checked first, as a later format may not parse
		return fmt.Errorf("the file has format %d and this strew reads format %d; upgrade strew", head.Format, format)
	}
	if err != nil {
		return explain(data, err)
	}
	got, known := kindNames[head.Kind]
	if known && got != want {
		return fmt.Errorf("this is %s; give %s instead", got, want)
	}
	// Before the header is judged, so that a misspelling in it is named too.
	if known || head.Format == format {
		if err := checkKeys(data, reflect.TypeOf(doc)); err != nil {
			return err
		}
	}
	if !known && head.Kind != "" && head.Format == format {
		return fmt.Errorf(`"kind" is %.40q; for %s, write %q`, head.Kind, want, doc.kind())
	}
	if !known || head.Format != format {
		return fmt.Errorf(`the file lacks "format": %d and "kind": %q, so it is not %s; use one that strew wrote`, format, doc.kind(), want)
	}
	if err := json.Unmarshal(data, doc); err != nil {
		return explain(data, err)
	}
	return f.check()
}

// explain rewords an error of encoding/json for the person who edited the file.
func explain(data []byte, err error) error {
	if e, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d is not valid JSON (%w); correct it or copy the file again", lineAt(data, e.Offset), e)
	}
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d: %q must be %s; correct it", lineAt(data, e.Offset), lastKey(e.Field), describe(e.Type))
	}
	if e, ok := errors.AsType[*time.ParseError](err); ok {
		return fmt.Errorf("%.40q is not a time; write it like 2030-12-31T23:59:59Z", e.Value)
	}
	if _, ok := errors.AsType[base64.CorruptInputError](err); ok {
		return checkGossipKeys(nil)
	}
	return err
}

// lineAt returns the line of the last of the first offset bytes.
func lineAt(data []byte, offset int64) int {
	return 1 + bytes.Count(data[:min(max(offset-1, 0), int64(len(data)))], []byte("\n"))
}

func describe(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "text in double quotes"
	case reflect.Bool:
		return "true or false"
	case reflect.Float64:
		return "a number"
	case reflect.Int, reflect.Uint64:
		return "a whole number in range"
	case reflect.Slice:
		if t.Elem().Kind() == reflect.Uint8 {
			return "base64 in double quotes"
		}
		return "a list in [ ]"
	case reflect.Struct:
		return "an object in { }"
	default:
		return "a value of another type"
	}
}
