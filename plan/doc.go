// Package plan works out a bucket's redundancy from what its user asks for. It
// joins three answers: how the data is dispersed (package dispersal), how the
// key is shared (package repair), and which quorums guard the record (package
// quorum).
//
// A [Goal] says what is wanted, [Choose] finds the [Plan], and [Predict] says
// how often it will be unavailable. [Cheapest] asks what nodes to buy, and
// [YearlyLoss] estimates durability. A [Roster] answers the same questions for a
// cluster whose nodes share zones, and an [Inventory] for nodes that differ in
// availability.
//
// The search is in choose.go, and the model of equal nodes in predict.go. The
// model with zones begins in zoned.go: placement.go says which zones an object's
// nodes come from, joint.go how many of those are up, and layout.go what happens
// at worst.
package plan
