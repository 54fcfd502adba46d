package seats

import (
	"context"
	"errors"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

// A Source reads the seats of one version.
type Source struct {
	Peers   *peers.Peers
	Epoch   cluster.Epoch
	Key     format.Key
	Version *format.Version

	Skip  cluster.NodeName // a holder that is never asked
	Avoid []int            // seats that are asked last
}

// Fetched is what a fetch brought. Its slices last until Release.
type Fetched struct {
	Groups  [][][]byte // by group and seat; the wanted pieces are all there
	secret  []byte
	replies []*wire.FetchReply // they own the memory of the pieces
}

// Release recycles the pieces.
func (f *Fetched) Release() {
	for _, reply := range f.replies {
		reply.Release()
	}
}

// Pieces returns the wanted pieces of a stripe. It fetches just those if it can,
// and otherwise rebuilds them from any m.
func (s Source) Pieces(ctx context.Context, stripe Stripe) (*Fetched, error) {
	return s.newFetcher(stripe).run(ctx)
}

// piecesAndSecret is Pieces and Secret in the same requests.
func (s Source) piecesAndSecret(ctx context.Context, stripe Stripe) (*Fetched, error) {
	f := s.newFetcher(stripe)
	f.sharing = s.Version.Sharing()
	f.subshares = map[repair.Point][]byte{}
	return f.run(ctx)
}

// Secret fetches τ seats' subshares and reconstructs the key, or the shared value.
func (s Source) Secret(ctx context.Context) ([]byte, error) {
	fetched, err := s.piecesAndSecret(ctx, Stripe{})
	if err != nil {
		return nil, err
	}
	fetched.Release()
	return fetched.secret, nil
}

// Spans fetches chunks from one node, which come to about so many bytes. Those
// that are missing or fail their checksums are nil.
func (s Source) Spans(ctx context.Context, node cluster.NodeName, spans []format.Span, bytes int64) (*wire.FetchReply, error) {
	req := &wire.SpansRequest{Key: s.Key, Spans: spans, Bytes: bytes, Alone: s.Peers.Identity.Role == pki.Node}
	reply, err := peers.Call(ctx, s.Peers, node, wire.Fetch, s.Epoch, req)
	if err != nil {
		return nil, err
	}
	chunks := reply.Chunks
	for _, span := range spans {
		if len(chunks) < int(span.Count) {
			return nil, errors.New("malformed reply")
		}
		for i, chunk := range chunks[:span.Count] {
			if !span.Holding.Verify(s.Key, span.First+uint32(i), chunk) {
				chunks[i] = nil
			}
		}
		chunks = chunks[span.Count:]
	}
	return reply, nil
}

// mayAnswer reports whether a seat's holder could ever answer again.
func (s Source) mayAnswer(seat int) bool {
	return s.Peers.Map().MayAnswer(s.Version.Holders[seat])
}

// subshareBytes bounds the size of one of the version's stored subshares.
func subshareBytes(v *format.Version) int64 {
	const digestAndChecksum = repair.DigestBytes + format.ChecksumBytes
	if v.M == 0 { // there are no pieces, and the value itself is shared
		return v.Size + digestAndChecksum
	}
	return format.KeyBytes + digestAndChecksum
}
