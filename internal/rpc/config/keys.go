package config

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/strew/strew/internal/model/cluster"
)

// checkKeys finds in valid JSON what encoding/json would pass over in silence
// or report without a line: a key that t lacks, a key given twice, and a list
// too long to allocate.
func checkKeys(data []byte, t reflect.Type) error {
	w := keyWalk{data, json.NewDecoder(bytes.NewReader(data))}
	w.in.UseNumber()
	return w.value(t)
}

type keyWalk struct {
	data []byte
	in   *json.Decoder
}

func (w keyWalk) line() int { return lineAt(w.data, w.in.InputOffset()) }

// value consumes one value. It leaves one of the wrong type to json.Unmarshal.
func (w keyWalk) value(t reflect.Type) error {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	next := bytes.TrimLeft(w.data[w.in.InputOffset():], " \t\r\n:,")
	switch {
	case t.Kind() == reflect.Struct && bytes.HasPrefix(next, []byte("{")):
		return w.within(w.member(t))
	case t.Kind() == reflect.Slice && bytes.HasPrefix(next, []byte("[")):
		return w.within(w.element(t))
	default:
		return w.in.Decode(new(json.RawMessage))
	}
}

// within consumes a pair of brackets, and calls each for every entry.
func (w keyWalk) within(each func() error) error {
	_, err := w.in.Token()
	for err == nil && w.in.More() {
		err = each()
	}
	if err == nil {
		_, err = w.in.Token()
	}
	return err
}

func (w keyWalk) element(list reflect.Type) func() error {
	count, maxEntries := 0, cluster.MaxNodes
	if list == reflect.TypeFor[[]Issued]() {
		maxEntries = maxListed
	}
	return func() error {
		count++
		if count > maxEntries {
			return fmt.Errorf("line %d: a list has more than %d entries; shorten it", w.line(), maxEntries)
		}
		return w.value(list.Elem())
	}
}

func (w keyWalk) member(object reflect.Type) func() error {
	var keys []string
	var types []reflect.Type
	for _, field := range reflect.VisibleFields(object) {
		if key, _, _ := strings.Cut(field.Tag.Get("json"), ","); key != "" {
			keys, types = append(keys, key), append(types, field.Type)
		}
	}
	seen := make([]bool, len(keys))
	return func() error {
		token, err := w.in.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string)
		i := slices.Index(keys, key)
		if i < 0 {
			return fmt.Errorf("line %d: there is no key %.30q; use one of %s", w.line(), key, strings.Join(keys, ", "))
		}
		if seen[i] {
			return fmt.Errorf("line %d: the key %q is given twice; remove one", w.line(), key)
		}
		seen[i] = true
		return w.value(types[i])
	}
}

// lastKey returns the end of a dotted path of keys.
func lastKey(path string) string { return path[strings.LastIndexByte(path, '.')+1:] }
