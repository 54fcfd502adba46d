package node

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// maxFormerStores is how many of a node's other stores are remembered, as the disk
// of one may have gone missing only for a while.
const maxFormerStores = 4

// checkHello records a peer's hello, and reports whether its store has gone backwards.
//
// This is rollback detection. A data directory that was put back from an older copy has
// forgotten promises, and nothing in it shows that. So its peers have to:
//
//  1. Each time that a node opens its store, it draws a random number for that run, and
//     notes the store's progress, which grows with every commit (openPeerHistory).
//  2. Its hellos carry the store's ID, the run, the progress at the opening, and the
//     progress at the last commit that others may count on (sendHellos).
//  3. Each neighbour remembers the last hello of that store. If an earlier run had got
//     further than this run began, the store is an older copy. That is this function.
//  4. A node that is told so gives up its store's ID (retireRolledBack). It opens the store
//     again under a new one, joins with that, and catches up.
//
// Invariants:
//   - A node touches no register until its first round of hellos is over (finishStoreCheck).
//   - The hello of an older copy is not recorded, so it cannot erase the evidence.
//   - The first hello of a run is on disk before the neighbour replies. Later progress is
//     saved within seconds.
//
// A rollback goes unnoticed while all the neighbours that saw the lost progress are down.
func (h *peerHistory) checkHello(from cluster.NodeName, hello wire.HelloRequest) (rolledBack bool, err error) {
	h.mu.Lock()
	newRunOfNode := h.seen.Hellos[from].Run != hello.Run
	last := h.seen.lastHello(from, hello.Store)
	newRunOfStore := last.Run != hello.Run
	rolledBack = newRunOfStore && last.Progress > hello.Opened
	isNews := newRunOfStore || hello.Progress > last.Progress
	if isNews && !rolledBack {
		h.seen.recordHello(from, hello)
	}
	h.mu.Unlock()

	if newRunOfNode && !rolledBack {
		err = h.save()
	}
	return rolledBack, err
}

// lastHello returns the last hello from one of a node's stores, or the zero one.
func (o *observations) lastHello(node cluster.NodeName, store cluster.StoreID) wire.HelloRequest {
	if latest := o.Hellos[node]; latest.Store == store {
		return latest
	}
	for _, hello := range o.Former[node] {
		if hello.Store == store {
			return hello
		}
	}
	return wire.HelloRequest{}
}

// recordHello makes a hello the node's latest. If the one before came from another store,
// that is kept among the former ones.
func (o *observations) recordHello(node cluster.NodeName, hello wire.HelloRequest) {
	if before, ok := o.Hellos[node]; ok && before.Store != hello.Store {
		former := append([]wire.HelloRequest{before}, o.Former[node]...)
		former = slices.DeleteFunc(former, func(f wire.HelloRequest) bool { return f.Store == hello.Store })
		o.Former[node] = former[:min(len(former), maxFormerStores)]
	}
	o.Hellos[node] = hello
}

// retireRolledBack gives up the store's ID. That fails the store, and supervise opens it again.
func (s *server) retireRolledBack() {
	s.Log.Error("a peer has seen this data directory further on, so it is an older copy")
	if err := s.store.RetireRolledBack(); err != nil {
		s.Log.Error("the store could not give up its records", "error", err)
	}
}

// finishStoreCheck lets the node use its registers, after a first round of hellos that
// found no rollback. It first looks for a later map, in which another store may have taken
// this one's place.
func (s *server) finishStoreCheck(ctx context.Context) {
	if m := s.store.Map(); m != nil {
		s.peers.Refresh(ctx, m)
	}
	close(s.storeChecked)
}
