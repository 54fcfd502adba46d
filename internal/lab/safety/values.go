package safety

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/safety/history"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/plan"
)

const (
	// The clients fight over the names of one generation, and then leave them be.
	// That keeps each name's history short, and leaves old objects for faults to find.
	namesPerGeneration  = 4
	storesPerGeneration = 40

	// largeBytes takes more than one request to each holder under any plan.
	largeBytes = 17 << 20

	valueKey = "value" // in an object's metadata
)

// values knows what each store wrote.
type values struct {
	seed uint64

	mu      sync.Mutex
	written []written // by Value - 1
}

type written struct {
	name    string // as in the history
	size    int
	version client.Version  // once it has been seen
	parts   []history.Value // of which it was put together, if it was an upload
}

func (v *values) generation() int {
	v.mu.Lock()
	defer v.mu.Unlock()
	return len(v.written) / storesPerGeneration
}

func prefixOf(generation int) string { return fmt.Sprintf("%d/", generation) }

func namesOf(generation int) (names []string) {
	for i := range namesPerGeneration {
		names = append(names, prefixOf(generation)+string(rune('a'+i)))
	}
	return names
}

// draw returns a new value for a name in a bucket.
func (v *values) draw(rng *rand.Rand, b *bucket, name string) history.Value {
	return v.add(written{name: b.qualify(name), size: drawSize(rng, b.plan)})
}

// join returns a new value whose data is that of the parts.
func (v *values) join(b *bucket, name string, parts []history.Value) history.Value {
	w := written{name: b.qualify(name), parts: parts}
	for _, part := range parts {
		w.size += v.lookUp(part).size
	}
	return v.add(w)
}

func (v *values) add(w written) history.Value {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.written = append(v.written, w)
	return history.Value(len(v.written))
}

// drawSize mostly keeps values small, as it is the number of operations that finds faults.
func drawSize(rng *rand.Rand, pl plan.Plan) int {
	const chunk = format.DefaultChunkBytes
	var size int
	switch roll := rng.IntN(2000); {
	case roll < 150:
		size = 0
	case roll < 1700:
		size = logUniform(rng, 1, 8<<10)
	case roll < 1930:
		size = logUniform(rng, 8<<10, chunk)
	case roll < 1980:
		size = chunk*(1+rng.IntN(2)) + rng.IntN(3) - 1
	case roll < 1999:
		size = chunk*pl.M + rng.IntN(2*chunk)
	default:
		size = largeBytes + rng.IntN(chunk)
	}
	switch pl.Scheme {
	case plan.Share:
		return min(size/4, format.MaxShareBytes) // each seat has many subshares of this size
	case plan.Replicate:
		return min(size, format.MaxReplicateBytes)
	}
	return size
}

func (v *values) lookUp(value history.Value) written {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.written[value-1]
}

// bytes returns a value's data, which has nothing in common with another's but its parts.
func (v *values) bytes(value history.Value) []byte {
	w := v.lookUp(value)
	if w.parts != nil {
		var data []byte
		for _, part := range w.parts {
			data = append(data, v.bytes(part)...)
		}
		return data
	}
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], v.seed)
	binary.BigEndian.PutUint64(seed[8:], uint64(value))
	data := make([]byte, w.size)
	_, _ = rand.NewChaCha8(seed).Read(data) // it never fails
	return data
}

func metadataOf(value history.Value) map[string]string {
	return map[string]string{valueKey: strconv.Itoa(int(value))}
}

// identify returns the value that an object is, or what is wrong with its description.
func (v *values) identify(b *bucket, o client.Object) (history.Value, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	i, err := strconv.Atoi(o.Metadata[valueKey])
	if err != nil || i < 1 || i > len(v.written) {
		return 0, fmt.Errorf("it has the metadata %q, which nobody wrote", o.Metadata)
	}
	w := &v.written[i-1]
	if w.version == "" {
		w.version = o.Version
	}
	got := written{name: b.qualify(o.Name), size: int(o.Size), version: o.Version}
	if got.name != w.name || got.size != w.size || got.version != w.version {
		return 0, fmt.Errorf("value %d is described as %v, and was %v", i, got, *w)
	}
	return history.Value(i), nil
}
