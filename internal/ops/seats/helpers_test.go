package seats

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	fake "github.com/strew/strew/internal/test/fakenodes"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// The tests' plan has five seats. A read needs two, and a store is acknowledged with three.
var testPlan = plan.Plan{Scheme: plan.Disperse, M: 2, N: 5, Threshold: 2, Design: repair.Subsets, Replicas: 3, ReadQuorum: 2}

// Chunks are so small that a client never measures the link with them. Each
// group then travels in a segment of its own, and is fetched as a stripe of its own.
const (
	testChunkBytes = 100
	groupBytes     = 2 * testChunkBytes
)

// A scene is an upload that has been placed, and has sent nothing yet.
type scene struct {
	*fake.Cluster
	t       *testing.T
	client  *peers.Peers
	version *format.Version
	upload  *Upload
	holders []cluster.NodeName // as they were placed, by seat
	spares  []cluster.NodeName // the other nodes, best ranked first
}

func withSpares(t *testing.T, spares int, test func(*testing.T, scene)) {
	nodes := testPlan.N + spares
	fake.Run(t, nodes, testPlan, func(t *testing.T, c *fake.Cluster) {
		v := &format.Version{
			ID: format.NewID(), Dealing: format.NewID(), ChunkBytes: testChunkBytes,
			Scheme: testPlan.Scheme, M: testPlan.M, Threshold: testPlan.Threshold, Design: testPlan.Design,
		}
		client := c.Client()
		upload := Place(client, c.Map(), fake.Key, v, testPlan.N)
		defer upload.Close()
		ranked := c.Map().Rank(v.ID[:], testPlan.N).First(nodes)
		test(t, scene{c, t, client, v, upload, slices.Clone(v.Holders), ranked[testPlan.N:]})
	})
}

func data(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // it never fails
	return b
}

// send deals a key, and seals, disperses and sends src.
func (s scene) send(src io.Reader) error {
	objectKey := data(format.KeyBytes)
	subshares := must.Have(Deal(fake.Key, s.version, objectKey))
	part, err := s.upload.Disperse(s.t.Context(), src, objectKey, subshares)
	s.version.Parts, s.version.Size = []format.Part{part}, part.Size
	return err
}

func (s scene) confirm(fence register.Ballot) error {
	return s.upload.Confirm(s.t.Context(), s.Map(), fence, s.version)
}

// store sends so many bytes, and confirms them with no fence.
func (s scene) store(size int) error {
	if err := s.send(bytes.NewReader(data(size))); err != nil {
		return err
	}
	return s.confirm(register.Ballot{})
}

func (s scene) mustStore(size int) {
	s.t.Helper()
	must.Succeed(s.t, s.store(size))
}

func (s scene) source() Source {
	return Source{Peers: s.client, Epoch: s.Map().Epoch, Key: fake.Key, Version: s.version}
}

func (s scene) read(from, to int64) ([]byte, error) {
	var got bytes.Buffer
	_, err := s.source().Copy(s.t.Context(), &got, from, to)
	return got.Bytes(), err
}

// wantReadable reads all that was stored.
func (s scene) wantReadable() {
	s.t.Helper()
	got, err := s.read(0, s.version.Size)
	if err != nil || !bytes.Equal(got, data(int(s.version.Size))) {
		s.t.Errorf("the read returned %d of %d bytes, or wrong ones: %v", len(got), s.version.Size, err)
	}
}

// wantNodes compares two lists of nodes, in any order.
func (s scene) wantNodes(what string, got []cluster.NodeName, want ...cluster.NodeName) {
	s.t.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		s.t.Errorf("%s: %v, want %v", what, got, want)
	}
}

func (s scene) wantTime(began time.Time, from, below time.Duration) {
	s.t.Helper()
	if took := time.Since(began); took < from || took >= below {
		s.t.Errorf("it took %v, want at least %v and less than %v", took, from, below)
	}
}

func (s scene) wantError(got, kind error, text string) {
	s.t.Helper()
	if !errors.Is(got, kind) || !strings.Contains(got.Error(), text) {
		s.t.Errorf("the error is %v, want %v with %q", got, kind, text)
	}
}
