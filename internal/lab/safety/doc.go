// Package safety injects faults into a cluster while clients use it, and then
// judges whether the cluster kept its promises. docs/experiments.md lists the faults
// and the checks. Begin with [Run], in safety.go.
//
// A run takes these steps:
//
//  1. Clients work (workload.go) while injectors bring faults (injectors.go), each
//     from a seeded schedule. The main injectors are transient.go, for faults that
//     destroy nothing; damage.go, for losses of data; and changes.go, for changes
//     of the roster and the plans. Objects are reshared meanwhile (resharing.go), and
//     some faults are aimed at that (strikes.go).
//  2. When the time is up, the faults are lifted. A few then come alone (solo.go).
//  3. The cluster must get healthy by itself (health.go).
//  4. Every name is read once more (readback.go).
//  5. Further promises are checked (converted.go, phases.go, secrecy.go).
//  6. Package history checks that what the clients saw is linearizable (result.go).
//
// The command sim replays runs exactly, and shrinks those that fail. So code here
// must not read the real clock or range over a map that is keyed by pointers, and each
// fault asks run.admit before it changes anything.
package safety
