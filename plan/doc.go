// Package plan works out a bucket's redundancy from what its user asks for. It
// joins three answers: how the data is dispersed (package dispersal), how the
// key is shared (package repair), and which quorums guard the record (package
// quorum).
//
// A [Goal] says what is wanted, [Choose] finds the [Plan], and [Predict] says
// how often it will be unavailable. [Cheapest] asks what nodes to buy, an
// [Inventory] stands in for nodes that are unequal or share zones, and
// [YearlyLoss] estimates durability.
package plan
