// Package secrecy tests that no τ − 1 nodes learn anything of a secret, however often it
// is reshared and moved. It watches real nodes, and has no code but tests. Begin with
// history_test.go.
//
// # The method
//
// Dealing, repair and resharing are linear over GF(2⁸), and treat every byte alike. So each
// subshare, contribution, mask and masked subshare is a vector of samples of one linear form
// in the secrets and the random coefficients, with a sample for each byte.
//
//  1. The tests store long random values under the share scheme.
//  2. A recorder keeps every vector that a node sends, receives or commits to its disk. That
//     is the node's view. A chunk that the recorder cannot account for fails the test
//     (recorder_test.go, disk_test.go).
//  3. Elimination writes each vector as an equation in independent unknowns, the first of
//     which are the secrets (algebra_test.go). It uses nothing of package repair.
//  4. Some nodes learn something exactly if adding the secrets to their equations raises the
//     rank by less than the number of secrets (evidence_test.go).
//
// Too few samples could only show a leak that is not there, since what holds of the forms
// holds of their samples. The elimination fails the test before that happens.
//
// A contributor also knows the random coefficients that it drew, which no test can see. They
// reach other nodes only through what it sends. So once all that it sent is in its view, the
// rest is independent of every secret and of every other view.
//
// # What it does not show
//
// It takes the random bytes to be uniform, and the nodes to follow the protocol. Outside the
// chunks, in messages and logs, it finds only plain copies of a vector. It reads what a store
// holds, and leaves the erasure of freed pages to the tests of package disk.
package secrecy
