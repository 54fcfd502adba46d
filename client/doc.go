// Package client stores and gets objects in a strew cluster.
//
// [Open] connects with a config file, which `strew local up` and `strew cluster
// init` write. The client does the work itself: it seals and disperses what it
// stores, and talks to the nodes directly. Operations on one name are
// linearizable, and a [Client] is safe for concurrent use.
package client
