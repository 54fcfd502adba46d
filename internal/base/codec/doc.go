// Package codec is the one CBOR dialect of records, stored state and messages.
//
// Structs use small integer keys. A reader skips keys that it does not know and
// takes a missing key as zero, so a format grows by adding keys.
package codec
