// Package node is strew's storage server. A node keeps seats and replicas of
// records in one data directory, answers clients over mutual TLS, and repairs
// its share of the cluster in the background.
//
// # Running a node
//
// Most people run the strew-node command, which is [Start] with flags. To run a
// node inside your own program, give it the file that `strew cluster init` wrote
// for it, and a directory:
//
//	n, err := node.Start(ctx, node.Config{File: "node1.json", DataDir: "/var/lib/strew"})
//	if err != nil {
//		return err
//	}
//	defer n.Close()
//
// Start returns once the node listens. The node then finds its peers, and catches
// up if it has to. If its store fails, it opens the store again by itself. Set
// [Config.Monitor] to learn when it is ready.
//
// # For contributors
//
// A [Node] supervises one server at a time, and a server lasts for as long as its
// store stays open. Begin with server.go, which has its state and starts its loops,
// and with routes.go, the table of every request, who may make it and what serves it.
//
// Requests:
//
//	authenticate.go  who the caller is
//	authorize.go     what the caller may do
//	limits.go        what a request may contain
//	replica.go       serves records
//	holder.go        serves seats
//	repairseat.go    rebuilds one of the node's own seats, under repairlocks.go
//	convert.go       coordinates conversions, and reshare.go takes part in their resharings
//	maphandlers.go   hands out the map, and takes proposed and forced ones
//	address.go       takes new addresses from an admin
//	status.go        reports the node's state, as monitor.go and metrics.go do over HTTP
//
// Background loops:
//
//	membershipLoop   membership.go  gets the node a map, a place in it, and its records
//	upgradeLoop      upgrade.go     raises the map's format once every node knows the latest
//	refillLoop       refill.go      declares a new store whole once it has its seats
//	helloLoop        hello.go       exchanges hellos with the next nodes in the roster
//	probeLoop        probe.go       finds nodes that gossip but do not serve
//	stewardLoop      upkeep.go      runs the steward, which repairs and collects
//	maintenanceLoop  upkeep.go      has the store erase what was released
//	scrubLoop        scrub.go       has the store reread its data
//	diskWatchLoop    diskhang.go    notices a disk that has stopped finishing writes
//
// Protocols, each with its steps and invariants above its main function:
//
//	founding.go        founding a cluster, or finding its map
//	join.go            joining with a new store
//	catchup.go         restoring records that the node has lost or cannot trust
//	damagedrecords.go  the same for single records that fail their checksum
//	change.go          copying records in a change of the cluster, and ending the change
//	refill.go          refilling a new store with seats
//	rollback.go        detecting a data directory that was put back from an older copy
//	probe.go           probing
//	repairseat.go      seat repair
//
// What they share:
//
//	adopt.go         stores each later map, which mapfetch.go gets from other nodes
//	superseded.go    gives up a store after the map has put another in its place
//	catchupstate.go  says for which partitions the node may answer
//	transfer.go      copies records from other replicas
//	raft.go          connects the node's raft member to its store and peers
//	liveness.go      says which nodes are up, from gossip and probes
//	peerhistory.go   stores what hellos have shown, for rollback.go, uptime.go and outages.go
//	awake.go         says for how long the node has run without a break
//	activity.go      tells background work when clients are being served
//
// Most waits are multiples of the three durations in peers.Timing, so that they shrink
// together in a simulation. By default HedgeDelay is 10 ms, StragglerWait 1 s and
// IdleTimeout 5 s.
package node
