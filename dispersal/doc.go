// Package dispersal cuts data into n pieces of which any m rebuild it, and
// says which (m, n) to use. The mathematics is that of Sun and Shieh, "Optimal
// Information-Dispersal for Increasing the Reliability of a Distributed
// Service" (1997); theorem numbers are theirs. Each piece lies on its own node,
// and each node is up with probability p, independently of the others.
//
// [Reliability] rates one scheme, [Best] picks one for a given p, [Prune] and
// [Ranges] say which can be best at all and when, and [Codec] does the coding.
package dispersal
