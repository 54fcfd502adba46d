package offline

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/strew/strew/internal/base/buffer"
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
// left, the error is a errkind.Damaged. It is safe for concurrent use.
func (r *Cluster) Copy(ctx context.Context, f Found, w io.Writer) error {
	v := f.Version
	if v.Scheme == plan.Replicate {
		if int64(len(f.body)) != v.Size {
			return errkind.Damaged.Errorf("the value has %d bytes and its record says %d", len(f.body), v.Size)
		}
		_, err := w.Write(f.body)
		return err
	}
	for _, holder := range v.Holders {
		if r.Map.Node(holder) == nil { // only a record that is out of date names one
			r.addPeer(holder)
		}
	}
	_, err := seats.Source{Peers: r.peers, Key: f.Key, Version: v}.Copy(ctx, w, 0, v.Size)
	if absent := slices.DeleteFunc(slices.Clone(v.Holders), func(n cluster.NodeName) bool { return r.directoryOf(n) != nil }); len(absent) > 0 && errors.Is(err, errkind.Damaged) {
		return errkind.Damaged.Errorf("fewer than the %d seats needed are whole in these directories; %s had others", v.Need(), peers.List(absent))
	}
	return err
}

func (r *Cluster) addPeer(node cluster.NodeName) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(r.addedPeers, node) {
		r.addedPeers = append(r.addedPeers, node)
		r.peers.AddAddress(config.Seed{Name: node, Addr: string(node)})
	}
}

// connect lets the cluster's own reader fetch from the directories. Its calls stay
// in this process, under a credential that nothing checks.
func (r *Cluster) connect() (*peers.Peers, error) {
	authority, err := pki.NewAuthority(r.Map.Cluster, time.Now())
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
		return r.holder(node), nil
	}
	p, err := peers.New(settings, credential, nil, nil)
	if err != nil {
		return nil, err
	}
	return p, p.Adopt(r.Map)
}

// holder stands in for a node. A chunk's checksum says whose seat it is, so what
// the node's own directory lacks may come from any other, such as that of a node
// to which the seat was moving.
func (r *Cluster) holder(node cluster.NodeName) http.RoundTripper {
	dirs := r.dirs
	if own := r.directoryOf(node); own != nil {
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

// inProcess is a transport that calls a handler.
type inProcess struct{ http.Handler }

func (t inProcess) RoundTrip(req *http.Request) (*http.Response, error) {
	w := &response{Response: http.Response{Header: http.Header{}}}
	t.ServeHTTP(w, req)
	w.Body, w.ContentLength = w, int64(len(w.unread))
	return &w.Response, nil
}

// A response is written by the handler, and is then its own body.
type response struct {
	http.Response
	room, unread []byte
}

func (w *response) Header() http.Header { return w.Response.Header }

// WriteHeader takes all the room at once. Growing would leave more garbage than there is data.
func (w *response) WriteHeader(status int) {
	length, _ := strconv.Atoi(w.Header().Get("Content-Length")) // 0 if there is none
	w.StatusCode, w.room = status, buffer.Get(length)
	w.unread = w.room[:0]
}

func (w *response) Write(p []byte) (int, error) {
	w.unread = append(w.unread, p...)
	return len(p), nil
}

func (w *response) Read(p []byte) (int, error) {
	if len(w.unread) == 0 {
		return 0, io.EOF
	}
	n := copy(p, w.unread)
	w.unread = w.unread[n:]
	return n, nil
}

func (w *response) Close() error {
	buffer.Put(w.room)
	w.room, w.unread = nil, nil
	return nil
}
