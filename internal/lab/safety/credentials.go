package safety

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin/access"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// The admins that revoke. No partition cuts them off.
const (
	revokerParty rig.Party = "revoker"
	// By this one's clock every certificate has long expired, so no revocation seems needed any more.
	wrongClockParty rig.Party = "revoker-with-a-wrong-clock"
)

// A guest is a user with a credential of its own, which is going to be revoked.
type guest struct {
	*user
	peers *peers.Peers
}

func (g *guest) close() {
	g.peers.Close()
	g.disconnect()
}

// injectRevocations issues one credential after another, has it used, and revokes it.
func (r *run) injectRevocations(ctx context.Context) error {
	r.cluster.(rig.Clocks).SetClock(wrongClockParty, 2*pki.DefaultLifetime)
	for step := 0; ; step++ {
		rng := stream(r.Seed, revocationStream, step)
		if !r.sleepToBurst(rng, upTo(rng, min(3*time.Second, r.Duration/4))) {
			return nil
		}
		if !r.admit(FaultID(fmt.Sprint("r", step)), rig.Revoke) {
			continue
		}
		if err := r.issueAndRevoke(ctx, rng, fmt.Sprint("guest", step)); err != nil {
			return err
		}
	}
}

func (r *run) issueAndRevoke(ctx context.Context, rng *rand.Rand, name string) error {
	id, b := pki.Identity{Role: pki.Admin, Name: name}, oneOf(rng, r.buckets)
	if !oneIn(rng, 2) {
		grant := pki.Grant{Bucket: b.name, Rights: oneOf(rng, []pki.Right{pki.Read, pki.Write})}
		id.Role, id.Grants = pki.Client, []pki.Grant{grant}
	}
	g, err := r.newGuest(ctx, rng, id)
	if g == nil {
		return err
	}
	defer g.close()
	g.in = b
	g.useRights(ctx)

	switch m := g.peers.Map(); {
	case id.Role == pki.Client:
		r.expectRefusals(ctx, g.peers, oneOf(rng, m.Names()), m.Epoch, fmt.Sprint("which may only ", id.Grants[0]), beyondRights(m, id.Grants[0]))
	case oneIn(rng, 4):
		return r.revokeEachOther(ctx, rng, g)
	}
	r.revoke(ctx, rng, g)
	if oneIn(rng, 3) {
		r.proposeNoRevocations(ctx)
	}
	return nil
}

// newGuest returns nil if the faults keep it from connecting.
func (r *run) newGuest(ctx context.Context, rng *rand.Rand, id pki.Identity) (*guest, error) {
	issuer := r.cluster.(rig.Credentials)
	credential, err := issuer.Issue(id)
	if err != nil {
		return nil, err
	}
	g := &guest{user: r.newUser(r.Clients + guestUser)}
	party := userParty(rng.IntN(r.Clients)) // whose network and clock it shares
	g.rng = rand.New(rand.NewPCG(rng.Uint64(), 0))
	if g.peers, err = issuer.PeersAs(ctx, party, credential); err != nil {
		return nil, nil //nolint:nilerr // no node answered
	}
	if g.client, err = issuer.ClientAs(ctx, party, credential); err != nil {
		g.peers.Close()
		return nil, nil //nolint:nilerr // likewise
	}
	return g, nil
}

// useRights does a few operations that the credential allows, on the hottest name.
func (g *guest) useRights(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, operationTime)
	defer cancel()
	generation := g.values.generation()
	names := namesOf(generation)
	g.get(ctx, names[0])
	if g.peers.Identity.May(g.in.name, pki.Write) && g.writing.TryAcquire(1) {
		g.store(ctx, names[0], nil)
		g.writing.Release(1)
	}
	g.list(ctx, prefixOf(generation), names)
}

// revoke revokes a guest while it works, and an admin mostly while a node is cut off. The
// guest then tries the nodes with the map that it had before.
func (r *run) revoke(ctx context.Context, rng *rand.Rand, g *guest) {
	isAdmin := g.peers.Identity.Role == pki.Admin
	hidden := isAdmin && !oneIn(rng, 3)
	// A node that loses its map, or gets an older one back, has to hear of the revocation
	// again. So the nodes are tried only if no damage comes meanwhile.
	mapsLast := r.noDamage.TryAcquire(1)
	if !mapsLast && hidden {
		mapsLast = r.noDamage.Acquire(r.active, 1) == nil
	}
	if mapsLast {
		defer r.noDamage.Release(1)
	}
	if hidden {
		if r.noTransient.Acquire(r.active, 1) != nil {
			return
		}
		defer r.noTransient.Release(1)
	}

	r.watcher.Refresh(ctx, r.watcher.Map())
	before := r.watcher.Map()
	_ = g.peers.Adopt(before) // it is of the same cluster
	what, reconnect := g.peers.Identity.Name, func() {}
	if hidden {
		node := oneOf(rng, before.Names())
		what += fmt.Sprintf(", with %s cut off", node)
		reconnect = r.hideRevocationFrom(node)
		defer reconnect()
	}
	defer r.begin(rig.Revoke, what)()

	var working sync.WaitGroup
	defer working.Wait()
	g.mayBeDenied = true
	working.Go(func() { g.useRights(ctx) })
	aware, ok := r.revokeSerial(ctx, oneOf(rng, []rig.Party{revokerParty, wrongClockParty}), g.peers.Identity.Serial)
	if !ok {
		return
	}
	r.revokedGuests = append(r.revokedGuests, g.peers.Identity)
	if !mapsLast {
		return
	}

	var trying sync.WaitGroup
	for _, node := range aware {
		trying.Go(func() { r.expectShutOut(ctx, g.peers, node, before) })
	}
	trying.Wait()
	if isAdmin {
		unaware := slices.DeleteFunc(before.Names(), func(n cluster.NodeName) bool { return slices.Contains(aware, n) })
		r.tryToUndo(ctx, g, before, unaware)
		r.watcher.Refresh(ctx, r.watcher.Map())
		reconnect()
		r.proposeAfterRevocation(ctx, g, before, unaware)
		r.tryToUndo(ctx, g, before, unaware)
	}
}

// hideRevocationFrom cuts a node off from the other nodes and from those who revoke.
func (r *run) hideRevocationFrom(node cluster.NodeName) (reconnect func()) {
	others := []rig.Party{revokerParty, wrongClockParty}
	for _, other := range r.cluster.Nodes() {
		if other != node {
			others = append(others, rig.Party(other))
		}
	}
	var restores []func()
	network := r.cluster.(rig.Network)
	for _, other := range others {
		restores = append(restores, network.Cut(other, rig.Party(node)), network.Cut(rig.Party(node), other))
	}
	return sync.OnceFunc(func() {
		for _, restore := range restores {
			restore()
		}
	})
}

// revokeSerial reports whether the revocation was confirmed, and which nodes are said to know of it.
func (r *run) revokeSerial(ctx context.Context, revoker rig.Party, serial pki.Serial) (aware []cluster.NodeName, ok bool) {
	ctx, cancel := context.WithTimeout(ctx, operationTime)
	defer cancel()
	p, err := r.cluster.Peers(ctx, revoker)
	if err != nil {
		return nil, false
	}
	defer p.Close()
	roster := activeNames(p.Map())
	unaware, err := access.Revoke(ctx, p, nil, []pki.Serial{serial})
	if err != nil {
		return nil, false
	}
	isAware := func(n cluster.NodeName) bool { return p.Map().IsActive(n) && !slices.Contains(unaware, n) }
	return slices.DeleteFunc(roster, func(n cluster.NodeName) bool { return !isAware(n) }), true
}

// expectShutOut makes requests that a node serves under any epoch. Under a later one
// than m's, the request itself would tell the node that there is news.
func (r *run) expectShutOut(ctx context.Context, p *peers.Peers, node cluster.NodeName, m *cluster.Map) {
	r.expectRefusals(ctx, p, node, m.Epoch, "which it knows to be revoked", []request{
		newRequest(wire.Map, wire.None{}),
		newRequest(wire.Fetch, wire.SpansRequest{Key: unusedKey(r.bucket.ID)}),
	})
}

// tryToUndo has a revoked admin offer maps without the revocation to the nodes that missed
// it. It declares no node destroyed, as only that lets it force a map on a node that is cut off.
func (r *run) tryToUndo(ctx context.Context, g *guest, before *cluster.Map, unaware []cluster.NodeName) {
	next := before.Next()
	next.Buckets[0].NoHashes = true // so that it is nobody else's proposal
	afterNext := next.Next()
	forced := afterNext.Next()
	forced.Generation++
	forced.Forced = true
	var requests []request
	for _, m := range []*cluster.Map{next, afterNext} {
		requests = append(requests, newRequest(wire.Propose, wire.Proposal{Map: m.Encode()}))
	}
	requests = append(requests, newRequest(wire.Force, wire.Proposal{Map: forced.Encode()}))

	const timeout = 3 * time.Second // for a node to give up on the others, if it is cut off
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for _, node := range unaware {
		r.expectRefusals(ctx, g.peers, node, before.Epoch, "which has been revoked", requests)
	}
}

// proposeAfterRevocation has a revoked admin propose the successor of the latest map. A node
// that missed the revocation lets the request in, and learns of it only by fetching that map.
func (r *run) proposeAfterRevocation(ctx context.Context, g *guest, before *cluster.Map, unaware []cluster.NodeName) {
	latest := r.watcher.Map()
	next := latest.Next()
	next.Revoked = before.Revoked
	next.Buckets[0].NoHashes = true // so that it is nobody else's proposal
	requests := []request{newRequest(wire.Propose, wire.Proposal{Map: next.Encode()})}

	// A node that has been cut off hears from raft's leader only once a lost message has timed out.
	ctx, cancel := context.WithTimeout(ctx, 2*g.peers.Timing.IdleTimeout)
	defer cancel()
	for _, node := range unaware {
		r.expectRefusals(ctx, g.peers, node, latest.Epoch, "which has been revoked", requests)
	}
}

// revokeEachOther has two admins do so at once. One of them must remain.
func (r *run) revokeEachOther(ctx context.Context, rng *rand.Rand, first *guest) error {
	second, err := r.newGuest(ctx, rng, pki.Identity{Role: pki.Admin, Name: first.peers.Identity.Name + "b"})
	if second == nil {
		return err
	}
	defer second.close()
	defer r.begin(rig.Revoke, first.peers.Identity.Name+" and another admin, by each other")()
	r.rivalAdmins = append(r.rivalAdmins, [2]pki.Identity{first.peers.Identity, second.peers.Identity})

	ctx, cancel := context.WithTimeout(ctx, operationTime)
	defer cancel()
	var (
		revoking sync.WaitGroup
		admins   = [2]*guest{first, second}
		errs     [2]error
	)
	for i, g := range admins {
		revoking.Go(func() {
			_, errs[i] = access.Revoke(ctx, admins[1-i].peers, nil, []pki.Serial{g.peers.Identity.Serial})
		})
	}
	revoking.Wait()
	for i, g := range admins {
		if errs[i] == nil {
			r.revokedGuests = append(r.revokedGuests, g.peers.Identity)
		}
	}
	return nil
}

// proposeNoRevocations has an admin leave them all out of its next map. The nodes must put them back.
func (r *run) proposeNoRevocations(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, operationTime)
	defer cancel()
	p, err := r.cluster.Peers(ctx, wrongClockParty)
	if err != nil {
		return
	}
	defer p.Close()
	_ = p.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) { // checkRevocations sees what came of it
		next := m.Next()
		next.Revoked = nil
		return next, nil
	})
}

// checkRevocations checks that each one that was confirmed still holds on the healed cluster.
func (r *run) checkRevocations(ctx context.Context) {
	if len(r.revokedGuests)+len(r.rivalAdmins) == 0 {
		return
	}
	r.watcher.Refresh(ctx, r.watcher.Map())
	m := r.watcher.Map()
	isRevoked := func(id pki.Identity) bool { return slices.Contains(m.Revoked, string(id.Serial)) }
	for _, admins := range r.rivalAdmins {
		if isRevoked(admins[0]) && isRevoked(admins[1]) {
			r.problem("the admins %q and %q have both revoked the other", admins[0].Name, admins[1].Name)
		}
	}
	for _, id := range r.revokedGuests {
		if !isRevoked(id) {
			r.problem("the revocation of %q has been undone", id.Name)
		}
	}
}
