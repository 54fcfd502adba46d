// Package convert is what a node does when it is asked to give a version a new dealing,
// and with it perhaps other holders or another plan. It works on ciphertext alone, and
// leaves the secret to package reshare. Callers ask for it with [objects.Convert].
//
// Begin at [Converter.Do], in converter.go.
package convert
