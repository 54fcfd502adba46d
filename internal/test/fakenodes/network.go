package fakenodes

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"path"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
)

var errConnection = errors.New("the connection failed")

var registerOps = map[register.Op]Op{
	register.Query: Query, register.Prepare: Prepare, register.Accept: Accept, register.Mark: Mark,
}

type request struct {
	node  cluster.NodeName
	op    Op
	frame []byte
}

// A transport carries requests to one node.
type transport struct {
	cluster *Cluster
	node    cluster.NodeName
}

// network is a [wire.Network].
func (c *Cluster) network(_ pki.Credential, node cluster.NodeName, _ string) (http.RoundTripper, error) {
	return transport{c, node}, nil
}

func (t transport) RoundTrip(r *http.Request) (*http.Response, error) {
	req := request{node: t.node, op: Op(path.Base(r.URL.Path)), frame: must.Have(io.ReadAll(r.Body))}
	if r.URL.Path == wire.Step.Path() {
		step, _ := decode[wire.StepRequest](req.frame)
		req.op = registerOps[step.Request.Op]
	}
	rule := t.cluster.record(req)

	time.Sleep(RoundTrip / 2)
	if rule.Before != nil {
		rule.Before(t.node)
	}
	var reply answer
	if rule.Fault != Down && rule.Fault != Silent {
		reply = t.cluster.serve(req)
	}

	var answered <-chan time.Time
	if rule.Fault != Silent {
		answered = time.After(RoundTrip/2 + rule.Delay)
	}
	select {
	case <-answered:
	case <-r.Context().Done():
		return nil, r.Context().Err()
	}
	if rule.Fault != 0 {
		return nil, errConnection
	}
	return reply.response(), nil
}

func decode[Req any](frame []byte) (*Req, cluster.Epoch) {
	req := new(Req)
	return req, must.Have(wire.Decode(frame, req))
}

// An answer is a node's reply, or its refusal.
type answer struct {
	status int
	frame  []byte
}

func respond[Reply any](status int, reply *Reply) answer {
	return answer{status, wire.Encode(0, reply)}
}

func (a answer) response() *http.Response {
	return &http.Response{
		StatusCode:    a.status,
		Header:        http.Header{"Content-Type": {"application/vnd.strew"}},
		ContentLength: int64(len(a.frame)),
		Body:          io.NopCloser(bytes.NewReader(a.frame)),
	}
}
