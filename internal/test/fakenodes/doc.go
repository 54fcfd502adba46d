// Package fakenodes gives the tests of a client-side protocol nodes that do as
// they are told, in virtual time.
//
// A fake node is a replica and a holder for one name, [Key], and keeps both in
// memory. Unlike the real nodes of package rigtest, it starts nothing of its own
// accord, and each request takes exactly one [RoundTrip]. A test can therefore
// assert which requests were sent and how long an operation took.
//
// Begin at [Run]. A [Rule] makes requests fail, and [Cluster.Received] and
// [Cluster.Asked] say what was sent.
package fakenodes
