package records

import (
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/register"
	fake "github.com/strew/strew/internal/test/fakenodes"
)

// interruptWrite leaves a value accepted on the first two replicas, and not
// marked. It returns the ballot.
func (s scene) interruptWrite(text string) register.Ballot {
	ballot := s.client.Ballot(register.Ballot{})
	value := register.Value{Content: *content(text), Recent: []register.Ballot{ballot}}
	for _, replica := range s.replicas[:2] {
		s.Step(replica, register.Request{Op: register.Accept, Ballot: ballot, Value: value})
	}
	return ballot
}

func TestAReadAsksOnlyAReadQuorumInOneRoundTrip(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.mustWrite(appending("a"))
		s.ClearLog()

		began := time.Now()
		s.wantValue("a")
		s.wantReceived("query", "query", "")
		s.wantRoundTrips(began, 1)
	})
}

func TestAReadReplacesAFailedReplicaAtOnce(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.mustWrite(appending("a"))
		s.Fail(fake.Down, s.replicas[0])

		began := time.Now()
		s.wantValue("a")
		s.wantRoundTrips(began, 2)
	})
}

func TestAReadHedgesPastASilentReplicaAndThenAvoidsIt(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.mustWrite(appending("a"))
		s.wantValue("a") // this tells the client how long a reply usually takes
		s.Fail(fake.Silent, s.replicas[0])
		s.ClearLog()

		began := time.Now()
		s.wantValue("a")
		s.wantAllReceived("query")
		s.wantTime(began, fake.Timing.HedgeDelay, 2*fake.Timing.HedgeDelay)

		s.ClearLog()
		s.wantValue("a")
		s.wantReceived("", "query", "query")
	})
}

func TestAReadCompletesAnInterruptedWrite(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.interruptWrite("a")

		s.wantValue("a")
		s.wantReceived("query query prepare accept mark", "query query prepare accept mark", "prepare accept mark")
	})
}

func TestAReadLetsAWriteUnderWayFinishByItself(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		ballot := s.interruptWrite("a")
		time.AfterFunc(2*fake.RoundTrip, func() {
			s.Step(s.replicas[0], register.Request{Op: register.Mark, Ballot: ballot})
		})

		s.wantValue("a")
		s.wantReceived("query query", "query query", "")
	})
}

func TestAReadOnlyClientHasAReplicaCompleteTheWrite(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.interruptWrite("a")
		s.Inject(fake.Rule{Nodes: s.replicas[:1], Op: fake.Settle, Fault: fake.Down})
		s.client = s.ReadOnlyClient()

		s.wantValue("a")
		s.wantReceived("query query settle", "query query settle", "")
	})
}

func TestAReadWithoutAQuorumFails(t *testing.T) {
	onThreeReplicas(t, func(t *testing.T, s scene) {
		s.mustWrite(appending("a"))
		s.Fail(fake.Down, s.replicas[1:]...)

		_, err := Read(t.Context(), s.client, fake.Key)
		s.wantError(err, errkind.Unavailable)
	})
}

func TestANewEpochMakesAReadStartOver(t *testing.T) {
	onThreeReplicas(t, func(t *testing.T, s scene) {
		s.mustWrite(appending("a"))
		s.NextEpoch()

		got, err := Read(t.Context(), s.client, fake.Key)
		if err != nil || string(got.Value.Body) != "a" || got.Map.Epoch != s.Map().Epoch {
			t.Errorf("the read returned %+v, %v", got, err)
		}
	})
}
