package node

import (
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
)

// peerHistoryNote has the observations. The key is part of the stored format.
const peerHistoryNote disk.NoteKey = "witness"

// A peerHistory is what a node remembers of the nodes that it exchanges hellos with: how
// far their stores had got (rollback.go), how much of the time they were up (uptime.go), and
// which nodes were down together (outages.go).
//
// It writes only when there is news, so that an idle disk can sleep. Time in which the
// peers stay up is no news. Neither is a peer's saving of its own history, or the nodes
// would keep each other writing.
type peerHistory struct {
	store *disk.Store
	// ownHello is this run's hello, without its Progress. It never changes.
	ownHello wire.HelloRequest
	awake    wakefulness

	saving wait.Mutex // so that earlier observations never overwrite later ones

	mu    sync.Mutex
	seen  observations
	saved observations // as they are on disk
	doubt *doubt       // nil while the node is on the larger side of the cluster
	// progressAtSave is the store's progress after the last save.
	progressAtSave uint64
}

// observations is the stored form of a peerHistory.
type observations struct {
	Run uint64 `cbor:"1,keyasint"` // of this node
	// Hellos has the latest hello of each node that sends them to this one.
	Hellos map[cluster.NodeName]wire.HelloRequest `cbor:"2,keyasint"`
	// Uptime has an entry for each node that this one sends hellos to, and has seen up.
	Uptime map[cluster.NodeName]wire.Uptime `cbor:"3,keyasint"`
	// Former has the last hellos of each node's other stores, the latest first.
	// It changes only with Hellos, and its slices are replaced, never changed.
	Former map[cluster.NodeName][]wire.HelloRequest `cbor:"4,keyasint,omitempty"`

	// An earlier release drops these two, and they then begin again.
	// Down is who was down in the last sample of Uptime, so that an outage counts once across a restart.
	Down    outage.Set     `cbor:"5,keyasint,omitempty"`
	Outages outage.History `cbor:"6,keyasint,omitzero"`
}

func (o *observations) clone() observations {
	return observations{
		Run: o.Run, Hellos: maps.Clone(o.Hellos), Uptime: maps.Clone(o.Uptime), Former: maps.Clone(o.Former),
		Down: o.Down, Outages: *o.Outages.Clone(),
	}
}

// equal need not compare Former, which changes only with Hellos, nor Down, which changes
// only with Uptime. Every sample of Outages adds to its observed time.
func (o *observations) equal(other *observations) bool {
	return o.Run == other.Run && maps.Equal(o.Hellos, other.Hellos) && maps.Equal(o.Uptime, other.Uptime) &&
		o.Outages.Observed == other.Outages.Observed
}

// openPeerHistory loads the history, and begins a new run of the store.
func openPeerHistory(store *disk.Store) (*peerHistory, error) {
	h := &peerHistory{
		store:    store,
		ownHello: wire.HelloRequest{Store: store.ID(), Run: rand.Uint64(), Opened: store.Progress()},
		awake:    wakefulness{since: time.Now(), lastRound: time.Now()},
		saving:   wait.NewMutex(),
		seen: observations{
			Hellos: map[cluster.NodeName]wire.HelloRequest{},
			Uptime: map[cluster.NodeName]wire.Uptime{},
			Former: map[cluster.NodeName][]wire.HelloRequest{},
		},
	}
	note, err := store.Note(peerHistoryNote)
	if err != nil {
		return nil, err
	}
	if note != nil {
		if err := codec.Decode(note, &h.seen); err != nil {
			return nil, err
		}
	}
	// Unlike later saves, this one counts in the progress that hellos report. So it takes
	// the store past any copy that was made while it was closed.
	h.seen.Run = h.ownHello.Run
	return h, h.write(store.SetNote)
}

// save stores the observations, unless they are on disk already. It stores them as a
// local note, which does not count in the progress that hellos report.
func (h *peerHistory) save() error { return h.write(h.store.SetLocalNote) }

func (h *peerHistory) write(setNote func(disk.NoteKey, []byte) error) error {
	h.saving.Lock()
	defer h.saving.Unlock()

	h.mu.Lock()
	snapshot := h.seen.clone()
	unchanged := snapshot.equal(&h.saved)
	h.mu.Unlock()
	if unchanged {
		return nil
	}
	if err := setNote(peerHistoryNote, codec.Encode(&snapshot)); err != nil {
		return err
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	h.saved = snapshot
	h.progressAtSave = h.store.Progress()
	return nil
}

// worthSaving reports whether there is news to save, or the disk has been written anyway.
// Up says which neighbours answered the last hello.
func (h *peerHistory) worthSaving(up map[cluster.NodeName]bool) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	for node, seen := range h.seen.Uptime {
		saved := h.saved.Uptime[node]
		wentDown := seen.Outages != saved.Outages
		cameBack := up[node] && seen.Down != saved.Down
		// So a crash loses at most half of the downtime, and a node that stays down
		// wakes the disk ever more rarely.
		downtimeDoubled := seen.Down > 2*saved.Down
		if wentDown || cameBack || downtimeDoubled {
			return true
		}
	}
	if h.seen.Down != h.saved.Down || outagesHaveNews(&h.seen.Outages, &h.saved.Outages) {
		return true
	}
	if !maps.Equal(h.seen.Hellos, h.saved.Hellos) {
		return true
	}
	writtenAnyway := h.store.Progress() != h.progressAtSave
	return writtenAnyway
}
