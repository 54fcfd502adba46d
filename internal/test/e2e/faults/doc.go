// Package faults tests what docs/faults.md, docs/security.md and docs/limits.md
// promise, on real processes: damaged and full disks, recovery without a cluster,
// credentials and their renewal, and input past the limits.
package faults
