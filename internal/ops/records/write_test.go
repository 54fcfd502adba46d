package records

import (
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
	fake "github.com/strew/strew/internal/test/fakenodes"
	"github.com/strew/strew/internal/test/must"
)

func TestAWritePreparesAcceptsAndMarksInThreeRoundTrips(t *testing.T) {
	onThreeReplicas(t, func(t *testing.T, s scene) {
		began := time.Now()
		outcome := s.mustWrite(appending("a"))

		s.wantAllReceived("prepare accept mark")
		s.wantRoundTrips(began, 3)
		if string(outcome.Value.Body) != "a" || len(outcome.Behind) != 0 {
			t.Errorf("the value is %q, and %v are behind", outcome.Value.Body, outcome.Behind)
		}
		for _, replica := range s.replicas {
			if !s.State(replica).Chosen {
				t.Errorf("%s has no mark", replica)
			}
		}
	})
}

func TestAChangeThatRefusesSendsNoAccept(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		refusal := errors.New("refused")
		_, err := s.write(func(Snapshot) (*register.Content, error) { return content("a"), refusal })

		s.wantError(err, refusal)
		s.wantAllReceived("prepare")
	})
}

// outbid has a replica promise a ballot an hour ahead of the clock, and of its last promise.
func (s scene) outbid(replica cluster.NodeName) {
	count := max(uint64(time.Now().UnixMicro()), s.State(replica).Promised.Count) + uint64(time.Hour.Microseconds())
	s.Step(replica, register.Request{Op: register.Prepare, Ballot: register.Ballot{Count: count}})
}

func TestAWriteThatIsOutbidOnceRetriesWithoutAPause(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.Inject(fake.Rule{Op: fake.Prepare, Once: true, Before: s.outbid})
		began := time.Now()
		s.mustWrite(appending("a"))

		s.wantAllReceived("prepare prepare accept mark")
		s.wantRoundTrips(began, 4)
		s.wantValue("a")
	})
}

func TestAnOutbidWriteDoesNotWaitForASilentDecidingVote(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.outbid(s.replicas[0])
		s.Inject(fake.Rule{Nodes: s.replicas[2:], Op: fake.Prepare, Fault: fake.Silent})
		began := time.Now()
		s.mustWrite(appending("a"))

		s.wantAllReceived("prepare prepare accept mark")
		s.wantTime(began, fake.Timing.HedgeDelay, 2*fake.Timing.HedgeDelay)
	})
}

func TestAWriteThatIsAlwaysOutbidGivesUp(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.Inject(fake.Rule{Op: fake.Prepare, Before: s.outbid})
		began := time.Now()
		_, err := s.write(appending("a"))

		s.wantError(err, errkind.Unavailable)
		s.wantTime(began, 30*time.Second, 32*time.Second)
	})
}

func TestTwoWritesWhoseAcceptsAreSlowTakeTurns(t *testing.T) {
	onThreeReplicas(t, func(t *testing.T, s scene) {
		const transfer = 4 * time.Second
		s.Inject(fake.Rule{Op: fake.Accept, Before: func(cluster.NodeName) { time.Sleep(transfer) }})
		var first sync.WaitGroup
		first.Go(func() {
			if _, err := Write(t.Context(), s.Client(), fake.Key, appending("a")); err != nil {
				t.Error(err)
			}
		})
		time.Sleep(transfer / 2)
		s.mustWrite(appending("b"))
		first.Wait()

		s.wantValue("ba")
	})
}

func TestAWriteThatCannotPrepareCertainlyFails(t *testing.T) {
	onThreeReplicas(t, func(t *testing.T, s scene) {
		s.Fail(fake.Down, s.replicas[:2]...)
		_, err := s.write(appending("a"))

		if errkind.Of(err) != errkind.Unavailable {
			t.Errorf("the error is %v, of kind %v", err, errkind.Of(err))
		}
		s.wantAllReceived("prepare prepare prepare")
		s.ClearRules()
		s.wantValue("")
	})
}

func TestALostAcceptReplyDoesNotApplyTheChangeTwice(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.Inject(fake.Rule{Op: fake.Accept, Once: true, Fault: fake.LoseReply})
		s.mustWrite(appending("a"))

		s.wantAllReceived("prepare accept prepare accept mark")
		s.wantValue("a")
	})
}

func TestAWriteWhoseAcceptsAreNeverAnsweredIsUncertain(t *testing.T) {
	// The client cannot tell these two apart.
	for fault, value := range map[fake.Fault]string{fake.LoseReply: "a", fake.Down: ""} {
		onThreeReplicas(t, func(_ *testing.T, s scene) {
			s.Inject(fake.Rule{Op: fake.Accept, Fault: fault})
			_, err := s.write(appending("a"))

			s.wantError(err, errkind.Uncertain)
			s.ClearRules()
			s.wantValue(value)
		})
	}
}

// writeWithLostReplies appends "a", and loses the replies to its first accepts.
// Before it retries, another client appends "b" so many times.
func (s scene) writeWithLostReplies(otherWrites int) (outcome Outcome, err error) {
	s.Inject(fake.Rule{Op: fake.Accept, Once: true, Fault: fake.LoseReply, Delay: time.Second})
	var writing sync.WaitGroup
	writing.Go(func() { outcome, err = s.write(appending("a")) })
	time.Sleep(10 * fake.RoundTrip)
	other := s.Client()
	for range otherWrites {
		must.Have(Write(s.t.Context(), other, fake.Key, appending("b")))
	}
	writing.Wait()
	return outcome, err
}

func TestARetryFindsItsChangeUnderLaterOnes(t *testing.T) {
	onThreeReplicas(t, func(t *testing.T, s scene) {
		outcome, err := s.writeWithLostReplies(2)
		if err != nil || string(outcome.Value.Body) != "abb" {
			t.Errorf("the write returned %q, %v", outcome.Value.Body, err)
		}
	})
}

func TestARetryIsUncertainOnceTheValueNoLongerListsItsChange(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		_, err := s.writeWithLostReplies(register.MaxRecent)
		s.wantError(err, errkind.Uncertain)
	})
}

func TestAWriteWaitsForAReplicaThatIsALittleLate(t *testing.T) {
	onThreeReplicas(t, func(t *testing.T, s scene) {
		s.Inject(fake.Rule{Nodes: s.replicas[2:], Op: fake.Accept, Delay: fake.Timing.StragglerWait / 2})
		if behind := s.mustWrite(appending("a")).Behind; len(behind) != 0 {
			t.Errorf("%v are behind", behind)
		}
		s.wantAllReceived("prepare accept mark")
	})
}

func TestAStragglerIsNamedAfterABoundedWaitAndNotWaitedForAgain(t *testing.T) {
	onThreeReplicas(t, func(t *testing.T, s scene) {
		straggler := s.replicas[2:]
		s.Fail(fake.Silent, straggler...)

		began := time.Now()
		first := s.mustWrite(appending("a"))
		s.wantTime(began, fake.Timing.StragglerWait, fake.Timing.StragglerWait+10*fake.RoundTrip)

		began = time.Now()
		second := s.mustWrite(appending("b"))
		s.wantRoundTrips(began, 3)

		if !slices.Equal(first.Behind, straggler) || !slices.Equal(second.Behind, straggler) {
			t.Errorf("%v and then %v are behind, want %v", first.Behind, second.Behind, straggler)
		}
	})
}

func TestAStragglerIsMarkedAfterTheWriteHasReturned(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.Inject(fake.Rule{Nodes: s.replicas[2:], Op: fake.Accept, Delay: 2 * fake.Timing.StragglerWait})
		s.mustWrite(appending("a"))
		s.wantReceived("prepare accept mark", "prepare accept mark", "prepare accept")

		time.Sleep(2 * fake.Timing.StragglerWait)
		s.wantAllReceived("prepare accept mark")
	})
}

func TestANewEpochMakesAWriteStartOver(t *testing.T) {
	onThreeReplicas(t, func(t *testing.T, s scene) {
		nextEpoch := sync.OnceFunc(s.NextEpoch)
		s.Inject(fake.Rule{Op: fake.Accept, Before: func(cluster.NodeName) { nextEpoch() }})
		outcome := s.mustWrite(appending("a"))

		// The promises of the old epoch do not count in the new one.
		s.wantAllReceived("prepare accept prepare accept mark")
		if outcome.Map.Epoch != s.Map().Epoch {
			t.Errorf("it finished under epoch %d", outcome.Map.Epoch)
		}
		s.wantValue("a")
	})
}

func TestASlowChangePreparesAgainButOnlyOnce(t *testing.T) {
	onThreeReplicas(t, func(_ *testing.T, s scene) {
		s.mustWrite(func(current Snapshot) (*register.Content, error) {
			time.Sleep(2 * fake.Timing.IdleTimeout)
			return appending("a")(current)
		})

		s.wantAllReceived("prepare prepare accept mark")
		s.wantValue("a")
	})
}
