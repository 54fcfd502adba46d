package safety

import (
	"slices"
	"sync"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

// Conversions counts the attempts at resharing that took effect.
type Conversions struct {
	Resharings int `json:"resharings"`
	Recodings  int `json:"recodings"` // those of them that also gave the data new pieces
}

// An attemptLog has the attempts at resharing that records have named.
type attemptLog struct {
	mu       sync.Mutex
	attempts map[wire.Attempt]*attempt
	// switches has the attempts that take effect if a proposal is chosen.
	switches map[proposal][]*attempt
}

// A proposal is a record that was offered to the replicas.
type proposal struct {
	key    format.Key
	ballot register.Ballot
}

// An attempt is one resharing. A nil one is named by no record.
type attempt struct {
	// old is the version that first named it, in its field Resharing. It never changes.
	old                 *format.Version
	recodes, tookEffect bool // under attemptLog.mu
}

func (a *attempt) hasNewSeat(at format.Placement) bool {
	return a != nil && slices.Index(a.old.Resharing.Holders, at.Node) == at.Seat
}

func (a *attempt) hasOldSeat(dealing format.ID, at format.Placement) bool {
	return a != nil && a.old.Dealing == dealing && slices.Index(a.old.Holders, at.Node) == at.Seat
}

// newSharing returns nil if the attempt names an impossible one.
func (a *attempt) newSharing() *repair.Sharing {
	to := a.old.Resharing
	sharing, _ := repair.NewSharing(to.Design, len(to.Holders), to.Threshold)
	return sharing
}

func (l *attemptLog) find(name wire.Attempt) *attempt {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.attempts[name]
}

// noteRecord learns of the attempts that a proposed record begins or ends.
func (l *attemptLog) noteRecord(at proposal, record format.Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, v := range record.Versions() {
		if v.Resharing != nil {
			if name := (wire.Attempt{Key: at.key, Dealing: v.Resharing.Dealing}); l.attempts[name] == nil {
				l.attempts[name] = &attempt{old: v}
			}
		}
		a := l.attempts[wire.Attempt{Key: at.key, Dealing: v.Dealing}]
		if a == nil || a.tookEffect || a.old.Dealing == v.Dealing || slices.Contains(l.switches[at], a) {
			continue
		}
		a.recodes = hasNewPieces(a.old, v)
		l.switches[at] = append(l.switches[at], a)
	}
}

// hasNewPieces reports whether some part's data has come under another upload ID.
func hasNewPieces(old, next *format.Version) bool {
	return slices.ContainsFunc(next.Parts, func(part format.Part) bool {
		return slices.ContainsFunc(old.Parts, func(was format.Part) bool { return was.Salt == part.Salt && was.Upload != part.Upload })
	})
}

func (l *attemptLog) noteChosen(at proposal) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range l.switches[at] {
		a.tookEffect = true
	}
	delete(l.switches, at)
}

func (l *attemptLog) conversions() (c Conversions) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range l.attempts {
		if a.tookEffect {
			c.Resharings++
		}
		if a.tookEffect && a.recodes {
			c.Recodings++
		}
	}
	return c
}
