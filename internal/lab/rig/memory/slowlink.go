package memory

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptrace"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
)

// packetBytes is how much of a body crosses a slow link before the next body has its turn.
const packetBytes = 2 << 10

// A slowLink lies between one party and all others. Gossip is not slowed by it.
type slowLink struct {
	rig.Link
	party rig.Party
	// outFree and inFree are when the packets that are queued will have crossed; under network.mu.
	outFree, inFree time.Time
}

// SlowDown puts a party behind a slow link, until restore is called.
func (c *Cluster) SlowDown(party rig.Party, link rig.Link) (restore func()) {
	n, l := c.net, &slowLink{Link: link, party: party}
	return n.change(func() { n.slowLinks = append(n.slowLinks, l) }, func() { n.slowLinks = without(n.slowLinks, l) })
}

func (n *network) hasSlowLinks() (has bool) {
	n.locked(func() { has = len(n.slowLinks) > 0 })
	return has
}

// queuePacket returns how long a packet takes to cross the slow links between two parties.
func (n *network) queuePacket(from, to rig.Party, size int) time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	now := time.Now()
	var longest time.Duration
	for _, l := range n.slowLinks {
		var free *time.Time
		switch l.party {
		case from:
			free = &l.outFree
		case to:
			free = &l.inFree
		default:
			continue
		}
		takes := max(0, free.Sub(now)) + time.Duration(size)*time.Second/time.Duration(l.Rate)
		*free = now.Add(takes)
		longest = max(longest, takes)
	}
	return longest
}

// body returns a message's body as its receiver reads it, which fails once ctx has ended.
func (n *network) body(ctx context.Context, m *Message) io.ReadCloser {
	if m.From == m.To || !n.hasSlowLinks() {
		return io.NopCloser(bytes.NewReader(m.Body))
	}
	return io.NopCloser(&slowBody{ctx: ctx, net: n, message: m})
}

// A slowBody arrives packet by packet.
type slowBody struct {
	ctx           context.Context
	net           *network
	message       *Message
	read, arrived int
}

func (b *slowBody) Read(p []byte) (int, error) {
	m := b.message
	if b.read == len(m.Body) {
		return 0, io.EOF
	}
	if b.read == b.arrived {
		size := min(packetBytes, len(m.Body)-b.arrived)
		if takes := b.net.queuePacket(m.From, m.To, size); takes > 0 && wait.Sleep(b.ctx, takes) != nil {
			return 0, errReset
		}
		b.arrived += size
	}
	n := copy(p, m.Body[b.read:b.arrived])
	b.read += n
	return n, nil
}

// carryReceipt takes a receipt for a request back to its caller, as net/http would.
func (l *listener) carryReceipt(caller context.Context, request *Message) {
	trace := httptrace.ContextClientTrace(caller)
	if trace == nil || trace.Got1xxResponse == nil {
		return
	}
	f := l.net.drawDelivery(request.To, request.From)
	if !f.lost && l.awake() && wait.Sleep(caller, f.delay) == nil {
		_ = trace.Got1xxResponse(http.StatusProcessing, nil) // wire's never fails
	}
}
