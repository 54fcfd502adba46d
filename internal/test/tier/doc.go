// Package tier says how much a run of the tests is to do. Each tier includes the one before:
//
//   - The default, for every change: `go test ./...`, in a few minutes.
//   - Thorough, which .ci/run sets with STREW_THOROUGH=1. It adds further cases of the
//     same test, and slow tests with real processes, mounts, a browser or Docker.
//   - Long, which `make test-long` sets with STREW_LONG=1. It adds gigabytes, fifty
//     nodes and minutes of waiting.
package tier
