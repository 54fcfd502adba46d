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
	plan plan.Plan

	mu      sync.Mutex
	written []written // by Value - 1
}

type written struct {
	name    string
	size    int
	version client.Version // once it has been seen
}

func newValues(seed uint64, pl plan.Plan) *values { return &values{seed: seed, plan: pl} }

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

// draw returns a new value for a name.
func (v *values) draw(rng *rand.Rand, name string) history.Value {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.written = append(v.written, written{name: name, size: v.drawSize(rng)})
	return history.Value(len(v.written))
}

// drawSize mostly keeps values small, as it is the number of operations that finds faults.
func (v *values) drawSize(rng *rand.Rand) int {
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
		size = chunk*v.plan.M + rng.IntN(2*chunk)
	default:
		size = largeBytes + rng.IntN(chunk)
	}
	switch v.plan.Scheme {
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

// bytes returns a value's data, which has nothing in common with another's.
func (v *values) bytes(value history.Value) []byte {
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], v.seed)
	binary.BigEndian.PutUint64(seed[8:], uint64(value))
	data := make([]byte, v.lookUp(value).size)
	_, _ = rand.NewChaCha8(seed).Read(data) // it never fails
	return data
}

func metadataOf(value history.Value) map[string]string {
	return map[string]string{valueKey: strconv.Itoa(int(value))}
}

// identify returns the value that an object is, or what is wrong with its description.
func (v *values) identify(o client.Object) (history.Value, error) {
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
	if got := (written{o.Name, int(o.Size), o.Version}); got != *w {
		return 0, fmt.Errorf("value %d is described as %v, and was %v", i, got, *w)
	}
	return history.Value(i), nil
}
