package secrecy

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/repair"
)

// A coalition is some nodes that pool their views.
type coalition []cluster.NodeName

// coalitions returns every choice of so many of the nodes.
func coalitions(nodes []cluster.NodeName, size int) (all []coalition) {
	if size == 0 {
		return []coalition{nil}
	}
	for i, last := range nodes {
		for _, others := range coalitions(nodes[:i], size-1) {
			all = append(all, append(others, last))
		}
	}
	return all
}

// evidence is a recording up to some moment, with its vectors written as equations.
type evidence struct {
	secrets   int      // how many there are; they are the first unknowns
	equations [][]byte // by vectorID
	views     map[cluster.NodeName]view
	points    map[polynomial]map[cluster.NodeName][]repair.Point
	sharings  map[format.ID]*repair.Sharing
	tally     tally
}

// evidence returns what has been recorded so far. It fails if that may be incomplete.
func (r *recorder) evidence(secrets [][]byte, log []byte) (*evidence, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var vectors [][]byte
	for _, secret := range secrets {
		digest := sha256.Sum256(secret)
		vectors = append(vectors, slices.Concat(secret, digest[:repair.DigestBytes]))
	}
	vectors = append(vectors, r.vectors...)
	texts := append(slices.Collect(maps.Keys(r.envelopes)), string(log))
	equations, err := equationsOf(vectors)
	if err := errors.Join(err, errors.Join(r.unaccounted...), checkNoCopies(vectors, texts)); err != nil {
		return nil, err
	}

	e := &evidence{
		secrets: len(secrets), equations: equations[len(secrets):],
		views: map[cluster.NodeName]view{}, points: map[polynomial]map[cluster.NodeName][]repair.Point{},
		sharings: maps.Clone(r.sharings), tally: r.tally,
	}
	e.tally.attempts, e.tally.dealings = maps.Clone(r.tally.attempts), maps.Clone(r.tally.dealings)
	for node, v := range r.views {
		e.views[node] = *v
	}
	for of, byNode := range r.points {
		e.points[of] = maps.Clone(byNode)
	}
	return e, e.checkStoredWasReceived()
}

// checkNoCopies returns an error if the first bytes of a vector are in one of the texts.
func checkNoCopies(vectors [][]byte, texts []string) error {
	const width = 8 // bytes, which is too many to match by chance
	beginnings := map[string]bool{}
	var begins [1 << 16]bool // spares most look-ups
	for _, v := range vectors {
		if binary.BigEndian.Uint64(v) != 0 { // zeros stand for a lost subshare
			beginnings[string(v[:width])] = true
			begins[binary.BigEndian.Uint16(v)] = true
		}
	}
	for _, text := range texts {
		for ; len(text) >= width; text = text[1:] {
			if begins[int(text[0])<<8|int(text[1])] && beginnings[text[:width]] {
				return errors.New("a vector is in the log, or in a message outside its chunks")
			}
		}
	}
	return nil
}

// checkStoredWasReceived returns an error if a node stored something that does not follow
// from what it was seen to receive. That would mean a way round the tap, such as a node's
// calls to itself.
func (e *evidence) checkStoredWasReceived() error {
	for node, v := range e.views {
		received := e.spanOf(v.received)
		for _, id := range v.stored {
			if received.add(e.equations[id]) {
				return fmt.Errorf("%s has stored a vector that does not follow from those that it received", node)
			}
		}
	}
	return nil
}

func (e *evidence) unknowns() int { return len(e.equations[0]) }

func (e *evidence) spanOf(vectors []vectorID) span {
	s := make(span, e.unknowns())
	for _, id := range slices.Compact(slices.Sorted(slices.Values(vectors))) {
		s.add(e.equations[id])
	}
	return s
}

// reveal reports whether some vectors determine a secret, or any combination of the secrets.
func (e *evidence) reveal(vectors []vectorID) bool {
	s := e.spanOf(vectors)
	for i := range e.secrets {
		secret := make([]byte, e.unknowns())
		secret[len(secret)-1-i] = 1
		if raisedRank := s.add(secret); !raisedRank {
			return true
		}
	}
	return false
}

// seenBy returns all that the nodes have sent, received and stored.
func (e *evidence) seenBy(nodes coalition) (vectors []vectorID) {
	for _, node := range nodes {
		v := e.views[node]
		vectors = slices.Concat(vectors, v.sent, v.received, v.stored)
	}
	return vectors
}

// storedBy returns all that the nodes have ever stored.
func (e *evidence) storedBy(nodes coalition) (vectors []vectorID) {
	for _, node := range nodes {
		vectors = append(vectors, e.views[node].stored...)
	}
	return vectors
}

// learnsSecret reports whether the nodes can determine anything of the secrets.
func (e *evidence) learnsSecret(nodes coalition) bool { return e.reveal(e.seenBy(nodes)) }

// learnsContribution reports whether the nodes were sent σ points of another node's
// contribution. That breaks the protocol's rule even where it gives no secret away.
func (e *evidence) learnsContribution(nodes coalition) bool {
	for of, byNode := range e.points {
		points := map[repair.Point]bool{}
		for _, node := range nodes {
			for _, point := range byNode[node] {
				points[point] = true
			}
		}
		if len(points) >= e.sharings[of.dealing].Sigma() && !slices.Contains(nodes, of.contributor) {
			return true
		}
	}
	return false
}

// those returns the coalitions of which something holds.
func those(all []coalition, holds func(coalition) bool) []coalition {
	return slices.DeleteFunc(slices.Clone(all), func(c coalition) bool { return !holds(c) })
}
