// Package repair implements the repairable threshold schemes of Kacsmar and
// Stinson, "A Network Reliability Approach to the Analysis of Combinatorial
// Repairable Threshold Schemes" (2018).
//
// A secret is cut by Shamir's scheme into one subshare for each point of a
// design, and any σ subshares rebuild it. Each seat keeps the subshares of one
// block. If any τ blocks hold at least σ points (condition 1) and no τ − 1 do
// (condition 2), it takes exactly τ seats to rebuild the secret. A lost seat is
// repaired by copying its subshares from other seats that hold the same points,
// so the secret is never assembled.
//
// A [Design] answers the paper's questions: the thresholds, the cutsets, the
// minimal repair sets, R(p) and E(p). A [Sharing] is a design small enough to
// store, and deals, reconstructs and finds repair sets. [Choose] picks one.
//
// Where the paper's repair cannot go on, a [Resharing] makes a new dealing of the
// same secret, also without assembling it.
//
// Seats and points are numbered from 0. Blocks, their order, σ and the bytes
// of a subshare are a stored format, which docs/designs.md specifies. The
// package touches no network, disk or clock.
package repair
