// Package simulate checks strew's promises by breaking a cluster. Each
// experiment starts a cluster of its own, as a [Cluster] describes it, and
// leaves no process, container or file of it behind.
//
// [RunAvailability] fails nodes in every pattern, or in a sample of them, and
// holds each read, write and repair to the planner's model. [RunSafety] brings
// faults on concurrent clients, and checks that their history is linearizable
// and that nothing is lost.
//
// [Model] and [Memory] work from any program. A cluster on [Processes] runs the
// calling executable again as its nodes, so that must call [RunNodeIfAsked].
// One on [Docker] takes strew's checkout for its Compose file,
// and the image built from it.
package simulate
