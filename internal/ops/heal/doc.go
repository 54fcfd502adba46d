// Package heal finds what keeps objects from being healthy, and repairs it. It also
// collects garbage, and migrates a bucket's objects to a new plan.
//
// A [Survey] asks every node what it has, and yields a [Finding] for each name. The
// rest of the package acts on findings:
//
//   - A [Steward] runs in each node, and repairs, collects and migrates in the background.
//   - [Check] and [Repair] run in a client, for strew check and strew repair.
//   - [HealthOf] sums up a bucket, for strew status.
//   - [Estimate] and [CheckRoom] run in a client, before strew bucket set.
//   - A [Refill] tells a node on a new disk when it has all its seats again.
//
// Begin with sweep.run in sweep.go, and go on to repairer.repair in repairer.go.
//
// # A steward's sweep
//
// Each bucket is swept at intervals (steward_schedule.go), in these steps:
//
//  1. Poll every node's digests (sweep_poll.go, poll.go). A partition is healthy if its
//     replicas agree, and the digest of the data that its records name equals that of
//     the stored data. In a healthy cluster the sweep ends here.
//  2. Survey the other partitions, and queue the findings that call for work
//     (sweep_survey.go, survey.go, assess.go).
//  3. Repair those, first the objects that survive the fewest further failures
//     (queue.go, sweep_work.go).
//  4. Collect the holdings that no record names, under a fence (collect.go), and drop
//     old tombstones, under a floor (tombstones.go).
//  5. Give new dealings to the objects whose bucket asks for them by age
//     (refresh_schedule.go).
//  6. Convert the versions that are off their bucket's plan (migrate_sweep.go), in the
//     background (migrate_run.go) and as room allows (migrate_pace.go, target.go).
//
// All the while it gives way to its node's clients (throttle.go).
//
// # Repairing one name
//
// A steward and a [Repair] take the same steps (repairer.go):
//
//  1. Bring the record's replicas up to date (replicas.go).
//  2. For each version, plan which seats stay and which move (moveplan.go).
//  3. Repair each faulty seat that stays, by [RepairSeat] (seat_repair.go). That only
//     sends [wire.RepairSeat]. The holder rebuilds the seat itself, in serveRepairSeat
//     in node/repairseat.go.
//  4. Move the others: record the incoming node, have it repair the seat, and switch
//     (seat_move.go).
//  5. Where that is not enough, have the nodes give the version a new dealing, with the
//     moves that are still open (reshare.go), or on fewer nodes (recode.go).
//  6. Have them do so too if a node that has left had one of its seats (refresh.go).
//
// What is left is reported as an obstacle (obstacle.go).
//
// # Invariants
//
//   - A survey only suggests work. Every action establishes its own premises, by a
//     quorum read, a conditional write or a fence. So one that is late, is repeated or
//     races another does no harm.
//   - No seat passes through a steward, and a steward reconstructs no secret. Every new
//     dealing is made by [objects.Convert].
//   - No node is given two different seats of one dealing, which is one sharing of a
//     key, even one after the other.
//   - Each version of a name is judged by itself, so a lost upload holds up no object.
//   - This package keeps no state of its own on disk, so any step may be interrupted.
package heal
