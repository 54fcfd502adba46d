// Package admin changes the cluster's map, and reports on the cluster. It runs in a
// client, and is what the commands strew status, strew bucket and strew cluster call.
//
// To report, [Nodes] asks every node for its [Status], and [Inspect] adds the health of
// the buckets (status.go). From that come the progress of a change and its obstacles
// (await.go, obstacles.go), the measured availability (availability.go, outages.go), and whether
// nodes may be stopped (canstop.go).
//
// Most changes are a function that edits the map; begin with changeMap in change.go.
// They create and remove buckets (buckets.go), give one a new plan (replan.go), and add
// and remove nodes (roster.go). A change that moves data has three steps:
//
//  1. [RosterChange.Begin] or [SetBucket] commits the new map.
//  2. The nodes move the records, and then the seats, by themselves.
//  3. [AwaitChange] or [Migrate] follows that. Either can be interrupted and called again.
//
// Raft's leader changes the plans of the buckets with Auto itself, by an [AutoPlanner]
// (autoplanner.go). Its rules are in autodecide.go.
//
// Two changes are for a map that cannot be edited that way: [Readdress] when the voters
// have moved, and [Recover] when most of them are gone for good.
package admin
