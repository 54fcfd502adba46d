package records

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	fake "github.com/strew/strew/internal/test/fakenodes"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

// A scene is three replicas with r = w = 2, and a client.
type scene struct {
	*fake.Cluster
	t        *testing.T
	client   *peers.Peers
	replicas []cluster.NodeName // in the order in which a read asks them
}

func onThreeReplicas(t *testing.T, test func(*testing.T, scene)) {
	pl := plan.Plan{Scheme: plan.Replicate, Replicas: 3, ReadQuorum: 2}
	fake.Run(t, 3, pl, func(t *testing.T, c *fake.Cluster) {
		group := must.Have(groupOf(c.Map(), fake.Key))
		test(t, scene{c, t, c.Client(), group.Nodes})
	})
}

// content returns a record whose value is the text.
func content(text string) *register.Content {
	v := &format.Version{ID: format.NewID(), Scheme: plan.Replicate, Size: int64(len(text))}
	return format.Record{Current: v}.Content([]byte(text))
}

// appending returns a change that shows in the value if it is applied twice.
func appending(text string) Change {
	return func(current Snapshot) (*register.Content, error) {
		return content(string(current.Value.Body) + text), nil
	}
}

func (s scene) write(change Change) (Outcome, error) {
	return Write(s.t.Context(), s.client, fake.Key, change)
}

func (s scene) mustWrite(change Change) Outcome {
	s.t.Helper()
	outcome, err := s.write(change)
	must.Succeed(s.t, err)
	return outcome
}

// wantValue reads the register.
func (s scene) wantValue(want string) {
	s.t.Helper()
	got, err := Read(s.t.Context(), s.client, fake.Key)
	must.Succeed(s.t, err)
	if string(got.Value.Body) != want {
		s.t.Errorf("the value is %q, want %q", got.Value.Body, want)
	}
}

// wantReceived checks what each replica was sent.
func (s scene) wantReceived(want ...string) {
	s.t.Helper()
	var got []string
	for _, replica := range s.replicas {
		got = append(got, s.Received(replica))
	}
	if !slices.Equal(got, want) {
		s.t.Errorf("the replicas received %q, want %q", got, want)
	}
}

func (s scene) wantAllReceived(want string) {
	s.t.Helper()
	s.wantReceived(want, want, want)
}

func (s scene) wantRoundTrips(began time.Time, n time.Duration) {
	s.t.Helper()
	if took := time.Since(began); took != n*fake.RoundTrip {
		s.t.Errorf("it took %v, want %d round trips of %v", took, n, fake.RoundTrip)
	}
}

func (s scene) wantTime(began time.Time, from, below time.Duration) {
	s.t.Helper()
	if took := time.Since(began); took < from || took >= below {
		s.t.Errorf("it took %v, want at least %v and less than %v", took, from, below)
	}
}

func (s scene) wantError(got, want error) {
	s.t.Helper()
	if !errors.Is(got, want) {
		s.t.Errorf("the error is %v, want %v", got, want)
	}
}
