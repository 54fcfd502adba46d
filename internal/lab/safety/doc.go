// Package safety injects faults into a cluster while clients use it, and then
// judges whether the cluster kept its promises.
//
// Three injectors run side by side, each from a seeded schedule:
//
//   - transient.go: faults that destroy nothing, such as kills and partitions
//   - damage.go: losses of data, each after the cluster has healed the last
//   - changes.go: changes of the roster and the plan
//
// When the time is up, [Run] lifts the faults. The cluster must then get healthy
// by itself, every name is read once more, and package history checks that what
// the clients saw is linearizable.
package safety
