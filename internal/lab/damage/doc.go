// Package damage harms a node's data directory in the ways that disks do, for tests and
// experiments. [Kind.Do] does one kind of damage, and [Any] picks the kind too. The same
// seed does the same damage to the same files.
//
// damage.go lists the kinds. files.go has those that treat a file as plain bytes or
// strike a stored value, and trees.go those that strike bbolt's structure.
//
// Every kind may be done while the node runs. A page of the main file may then be
// replaced before the node reads it, in which case no harm is done.
package damage
