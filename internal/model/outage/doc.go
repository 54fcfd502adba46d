// Package outage records which nodes were down together, and draws conclusions from that. It does no I/O.
//
// A [History] is what one observer saw. A node builds its own sample by sample (history.go), within a
// bounded size (bound.go), and [FromIntervals] builds one from a list of outages. A [View] is a history with
// the name of its observer. From the views of a cluster:
//
//   - [Measure] estimates the availability of the zones, and of the nodes while their zone is up (estimate.go).
//   - [Together] finds nodes that fail together although they share no zone (together.go).
//
// [History.Outages] gives a history in the form that the planner replays. measurement.go has the confidence bounds.
package outage
