package node

import (
	"maps"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/internal/rpc/wire"
)

// A node measures for how much of the time its neighbours answer hellos. Status reports
// that, and the planner can use it in place of an assumed availability.

// uptime returns what has been measured of each neighbour.
func (h *peerHistory) uptime() map[cluster.NodeName]wire.Uptime {
	h.mu.Lock()
	defer h.mu.Unlock()
	return maps.Clone(h.seen.Uptime)
}

// reachesEnough reports whether some neighbour answered, and those that did are more than
// half of all neighbours when this node is counted with them.
func reachesEnough(up map[cluster.NodeName]bool) bool {
	reached := 0
	for _, isUp := range up {
		if isUp {
			reached++
		}
	}
	return reached > 0 && 2*(reached+1) > len(up)
}

// addUptime credits each neighbour with the elapsed time, as up or as down. It also
// forgets the nodes that have left the roster.
func (h *peerHistory) addUptime(roster []cluster.Node, up map[cluster.NodeName]bool, elapsed time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	var down []cluster.NodeName
	for node, isUp := range up {
		u, known := h.seen.Uptime[node]
		if !isUp && !known {
			continue // its history begins when it is first seen up
		}
		if isUp {
			u.Up += elapsed
		} else {
			u.Down += elapsed
			down = append(down, node)
			if !h.seen.Down.Has(node) {
				u.Outages++
			}
		}
		u.Samples++
		h.seen.Uptime[node] = u
	}
	h.seen.Down = outage.SetOf(down...)
	maps.DeleteFunc(h.seen.Uptime, func(node cluster.NodeName, _ wire.Uptime) bool {
		return !slices.ContainsFunc(roster, func(n cluster.Node) bool { return n.Name == node })
	})
}
