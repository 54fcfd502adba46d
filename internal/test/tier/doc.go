// Package tier says how much a run of the tests is to do. Each tier includes the one before:
//
//   - The default, for every change: `go test ./...`, in a few minutes.
//   - Thorough, which .ci/run sets with STREW_THOROUGH=1. It adds further cases of the
//     same test, and slow tests on real processes of what a test in virtual time covers.
//   - Long, which `make test-long` sets with STREW_LONG=1. It adds gigabytes, fifty
//     nodes and minutes of waiting.
package tier
