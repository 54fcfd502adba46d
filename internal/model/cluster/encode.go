package cluster

import (
	"encoding/json"
	"fmt"

	"github.com/strew/strew/internal/base/errkind"
)

// Encode returns the map as JSON, which is its form on disk and on the wire.
func (m *Map) Encode() []byte {
	data, err := json.Marshal(m)
	if err != nil {
		panic(err) // a checked map holds nothing that JSON cannot express
	}
	return data
}

var errTooLarge = errkind.Invalid.Errorf("the map is larger than the %d MiB and the %d nodes and %d buckets that it may have", MaxMapBytes>>20, MaxNodes, MaxBuckets)

// countElements counts the commas of a JSON text that are not in its strings.
func countElements(data []byte) (commas int) {
	quoted := false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case c == ',' && !quoted:
			commas++
		}
	}
	return commas
}

// Decode reads and checks what Encode wrote.
func Decode(data []byte) (*Map, error) {
	// A short element of a list can stand for a large structure, so count them first.
	// The allowances are generous for the fields of one node and of one bucket.
	const (
		perNode     = 16
		perBucket   = 32
		maxElements = perNode*MaxNodes + perBucket*MaxBuckets + MaxRevoked
	)
	if len(data) > MaxMapBytes || countElements(data) > maxElements {
		return nil, errTooLarge
	}
	m := new(Map)
	if err := json.Unmarshal(data, m); err != nil {
		return nil, fmt.Errorf("unreadable map: %w", err)
	}
	if err := m.Check(); err != nil {
		return nil, err
	}
	return m, nil
}
