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

	current *cluster.Map // nil until the first snapshot
	voters  voters       // of current
	index   uint64
	members *pb.ConfState
}

func restore(snapshot *pb.Snapshot) (a applied, err error) {
	a.index, a.members = snapshot.GetMetadata().GetIndex(), snapshot.GetMetadata().GetConfState()
	if err := codec.Decode(snapshot.GetData(), &a); err != nil {
		return applied{}, fmt.Errorf("unreadable snapshot: %w", err)
	}
	if a.current, err = cluster.Decode(a.Map); err != nil {
		return applied{}, err
	}
	a.voters = votersOf(a.current)
	return a, nil
}

func (a *applied) encode() []byte { return codec.Encode(a) }

// apply takes one committed map. One that it cannot read is an error, since
// skipping it could part this member from those that can.
func (a *applied) apply(data []byte) error {
	m, err := cluster.Decode(data)
	if err == nil && a.followedBy(m) {
		a.advance(m, data)
	}
	return err
}

func (a *applied) followedBy(m *cluster.Map) bool {
	return groupOf(m) == groupOf(a.current) && m.Epoch == a.current.Epoch+1
}

func (a *applied) advance(m *cluster.Map, data []byte) {
	a.current, a.voters, a.Map = m, votersOf(m), data
	a.Recent = append(a.Recent[max(0, len(a.Recent)+1-recentMaps):], digestOf(data))
}

// at returns the digest of the map that took an epoch, if that is known.
func (a *applied) at(epoch cluster.Epoch) (digest, bool) {
	if a.current == nil || epoch > a.current.Epoch || a.current.Epoch-epoch >= cluster.Epoch(len(a.Recent)) {
		return digest{}, false
	}
	return a.Recent[len(a.Recent)-1-int(a.current.Epoch-epoch)], true
}
