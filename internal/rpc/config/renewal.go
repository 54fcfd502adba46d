package config

import (
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/rpc/pki"
)

// A Stage is a part of a renewal. Whatever a node sends in one stage, nodes of
// the stages before and after it accept, so they can be restarted one by one.
type Stage string

// The stages, in order. A renewal of the certificates alone has only the last.
const (
	Accept  Stage = "accept"  // nodes accept the new gossip key and CA, and use the old
	Clients Stage = "clients" // of a new CA only: clients get its credentials; nodes stay as they are
	Use     Stage = "use"     // nodes use the new ones, and accept the old
	Last    Stage = "last"    // nodes know only the new ones
)

// A Renewal replaces the nodes' certificates, and perhaps the gossip key and the CA.
type Renewal struct {
	Stage     Stage `json:"stage"`
	Began     int   `json:"began"` // its first round
	GossipKey bool  `json:"gossip_key,omitempty"`
	CA        bool  `json:"ca,omitempty"`
	// Successor is the new CA, until it signs.
	Successor *pki.Authority `json:"successor,omitempty"`
}

// Rounds returns how many times the renewal restarts each node.
func (r *Renewal) Rounds() int {
	if r.GossipKey || r.CA {
		return 3
	}
	return 1
}

// BeginRenewal enters the first stage. It replaces the CA also unasked, once that
// would cut a certificate's lifetime short.
func (a *Authority) BeginRenewal(gossipKey, ca bool, now time.Time) error {
	ends, err := a.CA.Expires()
	if err != nil {
		return err
	}
	r := &Renewal{Stage: Last, Began: a.Round + 1, GossipKey: gossipKey, CA: ca || ends.Sub(now) < pki.DefaultLifetime}
	// A renewal must be able to finish, which means revoking all that it replaces. So with
	// a full list, only one that replaces the CA may begin.
	if err := a.makeRoom(now); err != nil && !r.CA {
		return err
	}
	a.Round++
	if r.GossipKey {
		r.Stage = Accept
		a.GossipKeys = [][]byte{a.GossipKeys[0], NewGossipKey()}
	}
	if r.CA {
		if r.Successor, err = pki.NewAuthority(a.Cluster, now); err != nil {
			return err
		}
		r.Stage = Accept
		a.CA.Other = r.Successor.Certificate
	}
	a.Renewal = r
	return nil
}

// AdvanceRenewal ends the stage under way. Every node must run a file of the
// current round, and after Clients every client must trust the new CA.
func (a *Authority) AdvanceRenewal() error {
	switch r := a.Renewal; {
	case r.Stage == Accept && r.CA:
		next := *r.Successor
		next.Other = a.CA.Certificate
		r.Stage = Clients
		r.Successor = nil
		a.CA = next
	case r.Stage == Accept || r.Stage == Clients:
		r.Stage = Use
		a.Round++
		if r.GossipKey {
			slices.Reverse(a.GossipKeys)
		}
	case r.Stage == Use:
		r.Stage = Last
		a.GossipKeys = a.GossipKeys[:1]
		a.CA.Other = ""
		a.Round++
	default:
		signed, err := a.CA.Signer()
		if err != nil {
			return err
		}
		a.Renewal = nil
		a.Issued = slices.DeleteFunc(a.Issued, func(e Issued) bool { return !signed(e.Serial) })
	}
	return nil
}

func (a *Authority) checkRenewal() error {
	r := a.Renewal
	if r == nil {
		return nil
	}
	known := slices.Contains([]Stage{Accept, Clients, Use, Last}, r.Stage)
	if !known || r.Began > a.Round || (r.Successor != nil) != (r.CA && r.Stage == Accept) {
		return errkind.Invalid.Errorf(`"renewal" is not one that strew began; copy the file again from where it was made`)
	}
	if r.Successor == nil {
		return nil
	}
	id, err := r.Successor.Cluster()
	if err != nil {
		return err
	}
	return checkCluster(a.Cluster, id)
}
