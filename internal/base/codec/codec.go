package codec

import "github.com/fxamacker/cbor/v2"

// maxElements bounds any array or map, before it is allocated.
const maxElements = 1 << 17

var (
	encoding = must(cbor.EncOptions{Sort: cbor.SortCoreDeterministic}.EncMode())
	decoding = must(cbor.DecOptions{MaxArrayElements: maxElements, MaxMapPairs: maxElements}.DecMode())
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Encode returns the bytes of v. It panics on a type that CBOR cannot express,
// which no input can bring about.
func Encode[T any](v *T) []byte { return must(encoding.Marshal(v)) }

// Decode fills v from data. Nothing in v aliases data afterwards.
func Decode[T any](data []byte, v *T) error { return decoding.Unmarshal(data, v) }
