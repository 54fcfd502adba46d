package offline

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// Copy writes a version's data, all of it authenticated. If too little of it is
// left, the error is of kind errkind.Damaged. It is safe for concurrent use.
func (c *Cluster) Copy(ctx context.Context, f Found, w io.Writer) error {
	v := f.Version
	if v.Scheme == plan.Replicate {
		if int64(len(f.body)) != v.Size {
			return errkind.Damaged.Errorf("the value has %d bytes and its record says %d", len(f.body), v.Size)
		}
		_, err := w.Write(f.body)
		return err
	}
	for _, holder := range v.Holders {
		if c.Map.Node(holder) == nil { // only a record that is out of date names one
			c.addPeer(holder)
		}
	}
	_, err := seats.Source{Peers: c.peers, Key: f.Key, Version: v}.Copy(ctx, w, 0, v.Size)
	absent := slices.DeleteFunc(slices.Clone(v.Holders), func(n cluster.NodeName) bool { return c.directoryOf(n) != nil })
	if len(absent) > 0 && errors.Is(err, errkind.Damaged) {
		return errkind.Damaged.Errorf("fewer than the %d seats needed are whole in these directories; %s had others", v.Need(), peers.List(absent))
	}
	return err
}

func (c *Cluster) addPeer(node cluster.NodeName) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Contains(c.addedPeers, node) {
		c.addedPeers = append(c.addedPeers, node)
		c.peers.AddAddress(config.Seed{Name: node, Addr: string(node)})
	}
}

// connect lets the cluster's own reader fetch from the directories. Its calls stay
// in this process, under a credential that nothing checks.
func (c *Cluster) connect() (*peers.Peers, error) {
	authority, err := pki.NewAuthority(c.Map.Cluster, time.Now())
	if err != nil {
		return nil, err
	}
	credential, err := authority.Issue(pki.Identity{Role: pki.Admin, Name: "recovery"}, time.Now())
	if err != nil {
		return nil, err
	}
	const forever = 24 * time.Hour // a failing disk is slow, and there is no other to ask
	settings := peers.Settings{Now: time.Now, Timing: peers.Timing{HedgeDelay: forever, StragglerWait: forever, IdleTimeout: forever}}
	settings.Network = func(_ pki.Credential, node cluster.NodeName, _ string) (http.RoundTripper, error) {
		return c.holder(node), nil
	}
	p, err := peers.New(settings, credential, nil, nil)
	if err != nil {
		return nil, err
	}
	return p, p.Adopt(c.Map)
}

// holder stands in for a node. A chunk's checksum says whose seat it is, so what
// the node's own directory lacks may come from any other, such as that of a node
// to which the seat was moving.
func (c *Cluster) holder(node cluster.NodeName) http.RoundTripper {
	dirs := c.dirs
	if own := c.directoryOf(node); own != nil {
		dirs = append([]*directory{own}, slices.DeleteFunc(slices.Clone(dirs), func(d *directory) bool { return d == own })...)
	}
	server := wire.NewServer(func(*http.Request) (pki.Identity, error) { return pki.Identity{}, nil })
	wire.Handle(server, wire.Fetch,
		func(context.Context, *wire.Caller, *wire.SpansRequest) error { return nil },
		func(_ context.Context, _ *wire.Caller, req *wire.SpansRequest) (*wire.FetchReply, error) {
			return fetchChunks(dirs, req), nil
		})
	return inProcess{server}
}

// fetchChunks answers a fetch from the directories, in order, until no chunk is missing.
func fetchChunks(dirs []*directory, req *wire.SpansRequest) *wire.FetchReply {
	reply := new(wire.FetchReply)
	for _, span := range req.Spans {
		reply.Chunks = append(reply.Chunks, make([][]byte, span.Count)...)
	}
	for _, d := range dirs {
		if !slices.ContainsFunc(reply.Chunks, func(chunk []byte) bool { return chunk == nil }) {
			break
		}
		chunks, _ := d.Get(req.Key, req.Spans, reply.Alloc) // what cannot be read is missing
		for i, chunk := range chunks {
			if chunk != nil {
				reply.Chunks[i] = chunk
			}
		}
	}
	return reply
}
