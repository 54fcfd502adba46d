package raftmap

import (
	"crypto/sha256"
	"fmt"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/model/cluster"
)

// recentMaps is how far a proposer may fall behind and still learn whether the
// map at its epoch was its own.
const recentMaps = 32

// A digest identifies an encoded map.
type digest [16]byte

func digestOf(encodedMap []byte) digest {
	sum := sha256.Sum256(encodedMap)
	return digest(sum[:len(digest{})])
}

// applied is the state machine. The exported fields are a snapshot's data.
type applied struct {
	// Map is kept as it was proposed, with any field that this version does not know.
	Map    []byte   `cbor:"1,keyasint"`
	Recent []digest `cbor:"2,keyasint"` // of the last maps; Map's comes last

	current *cluster.Map  // Map, decoded; nil until the first snapshot
	voters  voters        // of current
	index   uint64        // of the last entry that was applied
	members *pb.ConfState // raft's own voters and learners
}

func decodeSnapshot(snapshot *pb.Snapshot) (applied, error) {
	metadata := snapshot.GetMetadata()
	a := applied{index: metadata.GetIndex(), members: metadata.GetConfState()}
	if err := codec.Decode(snapshot.GetData(), &a); err != nil {
		return applied{}, fmt.Errorf("unreadable snapshot: %w", err)
	}
	current, err := cluster.Decode(a.Map)
	if err != nil {
		return applied{}, err
	}
	a.current = current
	a.voters = votersOf(current)
	return a, nil
}

func (a *applied) encode() []byte { return codec.Encode(a) }

// applyMap takes one committed map, and ignores it unless it is the next. A map that it
// cannot read is an error, because members that can read it may have applied it.
func (a *applied) applyMap(encoded []byte) error {
	m, err := cluster.Decode(encoded)
	if err != nil {
		return err
	}
	if a.isNext(m) {
		a.setMap(m, encoded)
	}
	return nil
}

// isNext reports whether m directly follows the current map.
func (a *applied) isNext(m *cluster.Map) bool {
	return groupOf(m) == groupOf(a.current) && m.Epoch == a.current.Epoch+1
}

func (a *applied) setMap(m *cluster.Map, encoded []byte) {
	a.Map = encoded
	a.current = m
	a.voters = votersOf(m)
	excess := max(0, len(a.Recent)+1-recentMaps)
	a.Recent = append(a.Recent[excess:], digestOf(encoded))
}

// digestAt returns the digest of the map that took an epoch, if that is known.
func (a *applied) digestAt(epoch cluster.Epoch) (digest, bool) {
	if a.current == nil || epoch > a.current.Epoch {
		return digest{}, false
	}
	age := a.current.Epoch - epoch
	if age >= cluster.Epoch(len(a.Recent)) {
		return digest{}, false
	}
	return a.Recent[len(a.Recent)-1-int(age)], true
}
