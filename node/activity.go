package node

import (
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// busyWindow is how long after a client's request background work gives way.
const busyWindow = time.Second

// clientActivity remembers when a client last worked on an object, so that the steward
// and the scrubber can give way.
type clientActivity struct {
	last atomic.Int64 // Unix nanoseconds
}

// note records a request, unless it comes from another node.
func (a *clientActivity) note(c *wire.Caller) {
	if c.Role != pki.Node {
		a.last.Store(time.Now().UnixNano())
	}
}

// recent reports whether a client was served within busyWindow. After the clock has
// jumped, in either direction, the node counts as idle.
func (a *clientActivity) recent() bool {
	return time.Since(time.Unix(0, a.last.Load())).Abs() < busyWindow
}
