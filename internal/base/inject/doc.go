// Package inject lets the simulator give a client or a node another network, disk or
// clock without an option in the exported API. The simulator puts the replacement into
// a context with [With], and the product looks for one with [For].
package inject
