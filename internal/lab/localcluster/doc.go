// Package localcluster runs a cluster of real node processes on loopback, from one
// directory:
//
//	admin.json, authority.json, NAME.json   as from strew cluster init
//	local.json                              the manifest: nodes, their ports and flags
//	data/NAME/, logs/NAME.log, run/         each node's data, log and locks
//
// [Launch] starts a throw-away [Cluster]; [Create] and [Open] are for one that stays.
// nodes.go starts, kills, pauses and wipes its nodes.
//
// A node is this very executable, run again (spawn.go). So a program that uses the
// package has the hidden command [NodeCommand], or calls [RunNodeIfAsked] first.
//
// Several processes may have one directory open. They cooperate through three file locks:
//
//   - The directory is locked while the manifest is changed.
//   - A node's control file is locked while that node is started, stopped or signalled.
//   - A node holds the lock on its alive file for as long as it runs. The kernel says who
//     holds it, so no pid is ever stored, and a reused pid is never signalled.
package localcluster
