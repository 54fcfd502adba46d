// Package host is what a node runs on: network, disk and clock. The simulator
// replaces them, so that it breaks the real code and the node has no test hooks.
//
// [Host] lists the parts, and [Real] returns the machine's own. The rest of the
// package is the real listener: listen.go serves HTTP over mutual TLS, and
// connlimit.go bounds its connections.
package host
