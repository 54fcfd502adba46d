// Package quorum chooses the quorums of a record that is kept on g replicas,
// and the cheapest replicas that reach a target. The mathematics is that of
// Chang and Yuan, "Minimal cost replicated file system with an availability
// constraint" (1999); their n is g here, and their servers are nodes.
//
// A read needs r replicas and a write w = g + 1 − r, with 2w > g. Each node is
// up with probability p, and reads is the share of operations that read.
// The paper's three levels are [BestReadQuorum], [Problem.Solve] and
// [Problem.Cheapest].
package quorum
