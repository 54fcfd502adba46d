// Package peers is one process's view of a cluster: the latest map that it has
// seen, a link to each node, and a guess at which of them will answer. The guess
// decides whom to ask first and how long to wait, never an outcome.
//
// [Peers] is that view. A client gets one from [Connect], and a node from [New].
// There are three ways to ask:
//
//   - [Call] asks one node (call.go; begin here). It notes how the node did, and
//     adopts the later map that a refusal may carry.
//   - [HedgedRequest] asks as few nodes as will do, and one more whenever a node
//     fails or is slow (hedge.go). [Failures] puts a shortfall into words.
//   - [AskAll] asks every node, for commands that look at a cluster.
//
// Three things decide the order and the waits:
//
//   - A node's health is how its last call ended. Nodes in worse health are asked last,
//     and are probed in the background until they answer (health.go).
//   - While a link is congested, silence does not count against a node, for a
//     bounded time (congestion.go).
//   - A window limits the chunks under way to what the link carries in about two
//     seconds (window.go).
//
// The map only moves forward. [Peers.Refresh] looks for a later one (refresh.go),
// and [Peers.ChangeMap] has the voters agree on the next (change.go).
package peers
