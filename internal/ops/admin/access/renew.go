package access

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// A Renewal names the files that a renewal rewrites, and what it replaces besides
// the certificates of the nodes and of this admin.
type Renewal struct {
	Config, Authority string
	GossipKey, CA     bool
	// Peers is nil when the cluster cannot be reached, as after its certificates have
	// expired. The nodes' files are then written, but the renewal does not advance.
	Peers *peers.Peers
	Now   time.Time
}

// A Step is where a renewal stands, and so what the operator does next.
type Step struct {
	Advanced, Done bool
	GossipKey, CA  bool
	Round, Rounds  int

	// Restart lists the nodes that do not run their current file.
	Restart []NodeFile
	// Reissue lists the old CA's credentials, which stop working in the next round.
	Reissue []config.Issued
	// Replaced is the admin's earlier certificate, if this step gave the config a
	// new one. It stays valid, as running programs may have it.
	Replaced pki.Serial
}

// A NodeFile is where a node's file is written.
type NodeFile struct {
	Name cluster.NodeName `json:"name"`
	File string           `json:"file"`
}

// NodePath returns the place of a node's file: beside the authority's, or in the
// folder of its own that cluster init --split made.
func NodePath(authority string, node cluster.NodeName) string {
	dir, name := filepath.Dir(authority), string(node)+".json"
	split := filepath.Join(dir, "..", string(node), name)
	if _, err := os.Stat(split); err == nil {
		return split
	}
	return filepath.Join(dir, name)
}

// Step begins a renewal, or takes the one under way as far as the nodes allow.
// It may be repeated after any interruption.
func (r Renewal) Step(ctx context.Context) (Step, error) {
	run := &renewalRun{Renewal: r, files: map[string]*config.Node{}}
	var err error
	if run.client, err = config.LoadClient(r.Config); err != nil {
		return Step{}, err
	}
	if run.self, err = run.client.Credential.Identity(); err != nil {
		return Step{}, err
	}
	if run.self.Role != pki.Admin {
		return Step{}, errkind.Denied.Errorf("the credential %q may not renew the cluster; use an admin's config", run.self.Name)
	}
	// The authority is saved first, so that it lists every certificate in any file.
	if err := config.UpdateAuthority(r.Authority, func(a *config.Authority) error { return run.prepare(ctx, a) }); err != nil {
		return Step{}, err
	}
	for path, file := range run.files {
		if err := file.Replace(followLinks(path)); err != nil {
			return Step{}, err
		}
	}
	if run.clientChanged {
		err = run.client.Replace(followLinks(r.Config))
	}
	return run.step, err
}

func followLinks(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	return path
}

// A renewalRun is one call of Step.
type renewalRun struct {
	Renewal
	client *config.Client
	self   pki.Identity

	roster  []cluster.Node
	running map[cluster.NodeName]pki.Serial
	revoked []string

	files         map[string]*config.Node // to be written
	clientChanged bool
	step          Step
}

// prepare updates the authority, and works out the files that Step then writes.
func (r *renewalRun) prepare(ctx context.Context, a *config.Authority) error {
	if a.Cluster != r.client.Cluster {
		return errkind.Invalid.Errorf("%q is the authority of another cluster; give --authority this one's", r.Authority)
	}
	if err := r.readNodes(ctx, a); err != nil {
		return err
	}
	state, err := r.advance(ctx, a)
	if err != nil {
		return err
	}
	r.step.GossipKey, r.step.CA = state.GossipKey, state.CA
	r.step.Round = a.Round - state.Began + 1
	r.step.Rounds = state.Rounds()
	r.step.Done = a.Renewal == nil
	if r.step.Done {
		return nil
	}
	if r.step.Reissue, err = r.outstanding(a); err != nil {
		return err
	}
	for _, n := range r.lagging(a) {
		if err := r.ensureNodeFile(a, n); err != nil {
			return err
		}
	}
	return r.renewAdmin(a)
}

// readNodes learns the roster, and which certificate each node runs with.
func (r *renewalRun) readNodes(ctx context.Context, a *config.Authority) error {
	if r.Peers == nil {
		for _, seed := range r.client.Nodes {
			file, err := config.LoadNode(NodePath(r.Authority, seed.Name))
			if err != nil {
				return errkind.Invalid.Errorf("without the cluster, a renewal takes each node's present file: %w", err)
			}
			r.roster = append(r.roster, file.Self())
		}
		return nil
	}
	status, err := admin.Nodes(ctx, r.Peers)
	if err != nil {
		return err
	}
	r.revoked = status.Map.Revoked
	r.running = map[cluster.NodeName]pki.Serial{}
	for _, n := range status.Nodes {
		if n.Role == cluster.Destroyed {
			continue
		}
		// An old copy of the authority would hand out keys that the nodes have left behind.
		if n.Alive && a.Find(n.Report.Serial) == nil {
			return errkind.Invalid.Errorf("%s runs with a certificate that %q does not list, so that file is an earlier copy; give --authority the current one", n.Name, r.Authority)
		}
		r.roster = append(r.roster, n.Node)
		r.running[n.Name] = n.Report.Serial
	}
	return nil
}

// advance moves on by one stage if it may, and returns the renewal, which may have ended.
func (r *renewalRun) advance(ctx context.Context, a *config.Authority) (*config.Renewal, error) {
	state := a.Renewal
	if state == nil {
		r.step.Advanced = true
		err := a.BeginRenewal(r.GossipKey, r.CA, r.Now)
		return a.Renewal, err
	}
	asksForMore := (r.GossipKey && !state.GossipKey) || (r.CA && !state.CA)
	if asksForMore {
		return nil, errkind.Invalid.Errorf("a renewal that replaces less is under way; finish it by running strew cluster renew without flags, and then begin another")
	}
	outstanding, err := r.outstanding(a)
	if err != nil || len(outstanding) > 0 || len(r.lagging(a)) > 0 {
		return state, err
	}
	if state.Stage == config.Last {
		if err := r.revokeReplaced(ctx, a); err != nil {
			return nil, err
		}
	}
	r.step.Advanced = true
	return state, a.AdvanceRenewal()
}

func isCurrent(a *config.Authority, serial pki.Serial) bool {
	e := a.Find(serial)
	return e != nil && e.Round == a.Round
}

// lagging returns the nodes that do not run a file of the current round.
func (r *renewalRun) lagging(a *config.Authority) []cluster.Node {
	return slices.DeleteFunc(slices.Clone(r.roster), func(n cluster.Node) bool { return isCurrent(a, r.running[n.Name]) })
}

// outstanding returns the credentials that keep the Clients stage from ending.
func (r *renewalRun) outstanding(a *config.Authority) ([]config.Issued, error) {
	signed, err := a.CA.Signer()
	if err != nil || a.Renewal.Stage != config.Clients {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(a.Issued), func(e config.Issued) bool {
		return e.Role == pki.Node || signed(e.Serial) || e.Expires.Before(r.Now) || slices.Contains(r.revoked, string(e.Serial))
	}), nil
}

// revokeReplaced revokes the node certificates of earlier rounds, those of removed nodes included.
func (r *renewalRun) revokeReplaced(ctx context.Context, a *config.Authority) error {
	signed, err := a.CA.Signer()
	if err != nil {
		return err
	}
	var replaced []pki.Serial
	for _, e := range a.Issued {
		if e.Role == pki.Node && e.Round < a.Round {
			replaced = append(replaced, e.Serial)
		}
	}
	return amendRevoked(ctx, r.Peers, replaced, func(s pki.Serial) bool { return signed(s) || !a.Renewal.CA })
}

// ensureNodeFile sees to it that a node has a file of the current round.
func (r *renewalRun) ensureNodeFile(a *config.Authority, n cluster.Node) error {
	path := NodePath(r.Authority, n.Name)
	r.step.Restart = append(r.step.Restart, NodeFile{n.Name, path})
	old, err := config.LoadNode(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return err
	case old.Cluster != a.Cluster || old.Name != n.Name:
		return errkind.Invalid.Errorf("%q is the file of another cluster or node; move it elsewhere", path)
	default:
		if id, _ := old.Credential.Identity(); isCurrent(a, id.Serial) && !slices.Contains(r.revoked, string(id.Serial)) {
			return nil
		}
	}
	// A node that is being replaced may have its successor's address.
	others := slices.DeleteFunc(slices.Clone(r.roster), func(other cluster.Node) bool {
		return other.Role != cluster.Active || other.Addr == n.Addr || other.Gossip == n.Gossip
	})
	n.Role = cluster.Active
	file, err := a.NewNode(n, others, r.Now)
	if err != nil {
		return err
	}
	if old != nil && sameSeeds(old.Roster, r.roster) {
		file.Roster, file.Founding = old.Roster, old.Founding
	}
	r.files[path] = file
	return nil
}

func sameSeeds(a, b []cluster.Node) bool { return slices.Equal(config.Seeds(a), config.Seeds(b)) }

// renewAdmin gives the config one new certificate in a renewal, as soon as the CA
// that will be left signs, and keeps its trusted CAs up to date.
func (r *renewalRun) renewAdmin(a *config.Authority) error {
	signed, err := a.CA.Signer()
	if err != nil {
		return err
	}
	e := a.Find(r.self.Serial)
	renewed := e != nil && e.Round >= a.Renewal.Began && signed(e.Serial)
	canWaitForNewCA := a.Renewal.Successor != nil && r.self.Expires.After(r.Now)
	if renewed || canWaitForNewCA {
		r.clientChanged = r.client.Credential.CA != a.CA.Trusted()
		r.client.Credential.CA = a.CA.Trusted()
		return nil
	}
	r.client, err = a.NewClient(pki.Identity{Role: pki.Admin, Name: r.self.Name}, r.client.Nodes, r.Now)
	r.clientChanged = true
	r.step.Replaced = r.self.Serial
	return err
}
