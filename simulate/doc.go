// Package simulate checks strew's promises by breaking a cluster. Each
// experiment starts a cluster of its own, as a [Cluster] describes it, and
// leaves no process, container or file of it behind.
//
// [RunAvailability] fails nodes in every pattern, or in a sample of them, and
// holds each read, write and repair to the planner's model. [RunSafety] brings
// faults on concurrent clients, and checks that their history is linearizable
// and that nothing is lost.
//
// A cluster on [Processes] or [Docker] runs the calling executable again as its
// nodes, so those two kinds work from the strew command. [Model] and [Memory]
// work from any program.
package simulate
