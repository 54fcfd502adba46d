// Package gossip says which nodes are alive, with memberlist. The answer is a
// hint: a crash shows after five to eight intervals, so nothing may wait for it.
//
// [Start] returns a [Gossip], and [Gossip.Alive] gives the answer, with the [Meta]
// that each node announces. Begin reading in gossip.go.
//
// Around memberlist it adds what a store needs:
//
//   - It keeps joining the roster's missing nodes, so the sides of a network
//     partition merge (join.go).
//   - It lets a node return at a new address (members.go), and follows the node's own
//     DNS name to a new IP (follow.go, network.go).
//   - It encrypts and authenticates all traffic beneath memberlist, which would
//     otherwise answer a stranger's stream with an error (sealed.go, keyring.go).
package gossip
