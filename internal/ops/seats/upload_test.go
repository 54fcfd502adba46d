package seats

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	fake "github.com/strew/strew/internal/test/fakenodes"
	"github.com/strew/strew/internal/test/must"
)

func TestASmallUploadIsOneRequestToEachHolder(t *testing.T) {
	withSpares(t, 2, func(t *testing.T, s scene) {
		began := time.Now()
		s.mustStore(groupBytes)

		s.wantTime(began, fake.RoundTrip, 2*fake.RoundTrip)
		s.wantNodes("sent a put", s.Asked(fake.Put), s.holders...)
		s.wantNodes("unfilled", s.upload.Unfilled())
		if s.version.Lease.IsZero() || s.version.Lease != s.Lease(s.holders[0]) {
			t.Errorf("the version has the lease %v, and the holders %v", s.version.Lease, s.Lease(s.holders[0]))
		}
	})
}

func TestTheFirstSegmentTravelsAloneAndTheOthersInPairs(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		began := time.Now()
		s.mustStore(5 * groupBytes)
		s.wantTime(began, 3*fake.RoundTrip, 4*fake.RoundTrip)
	})
}

func TestAHolderGivesWayToASpareOnTheFirstSegment(t *testing.T) {
	for fault, wait := range map[fake.Fault]time.Duration{fake.Down: 0, fake.Silent: fake.Timing.StragglerWait} {
		withSpares(t, 2, func(t *testing.T, s scene) {
			s.Fail(fault, s.holders[0])
			began := time.Now()
			s.mustStore(3 * groupBytes)

			s.wantTime(began, wait, wait+10*fake.RoundTrip)
			s.wantNodes("the holder of seat 0", s.version.Holders[:1], s.spares[0])
			s.wantNodes("unfilled", s.upload.Unfilled())
			// The first holder may have seen the seat, so it must never get another.
			if want := []format.Placement{{Seat: 0, Node: s.holders[0]}}; !slices.Equal(s.version.Former, want) {
				t.Errorf("the former holders are %v, want %v", s.version.Former, want)
			}
			s.wantReadable()
		})
	}
}

func TestAHolderThatFailsOnALaterSegmentIsDroppedAndNotReplaced(t *testing.T) {
	for _, fault := range []fake.Fault{fake.Down, fake.Silent} {
		withSpares(t, 2, func(_ *testing.T, s scene) {
			s.Inject(fake.Rule{Op: fake.Put, Once: true}) // the first segment gets through
			s.Fail(fault, s.holders[0])
			s.mustStore(3 * groupBytes)

			s.wantNodes("tried", s.upload.Tried(), s.holders...)
			s.wantNodes("the holders", s.version.Holders, s.holders...)
			s.wantNodes("unfilled", s.upload.Unfilled(), s.holders[0])
		})
	}
}

func TestAStalledHolderKeepsItsSeatIfItAnswersBeforeTheSpare(t *testing.T) {
	withSpares(t, 1, func(t *testing.T, s scene) {
		s.Inject(fake.Rule{Nodes: s.holders[:1], Delay: fake.Timing.StragglerWait * 3 / 2})
		s.Fail(fake.Silent, s.spares[0])
		s.mustStore(groupBytes)

		s.wantNodes("the holders", s.version.Holders, s.holders...)
		if want := []format.Placement{{Seat: 0, Node: s.spares[0]}}; !slices.Equal(s.version.Former, want) {
			t.Errorf("the former holders are %v, want %v", s.version.Former, want)
		}
	})
}

func TestNoNodeIsOfferedTwoSeats(t *testing.T) {
	withSpares(t, 1, func(t *testing.T, s scene) {
		// Two seats look for a spare. The nodes that failed have kept what they were sent.
		s.Inject(fake.Rule{Nodes: []cluster.NodeName{s.holders[0], s.holders[1], s.spares[0]}, Once: true, Fault: fake.LoseReply})
		s.mustStore(groupBytes)

		s.wantNodes("sent a put", s.Asked(fake.Put), s.Map().Names()...)
		for _, node := range s.Map().Names() {
			if seats := s.Seats(node); len(seats) != 1 {
				t.Errorf("%s has seen the seats %v", node, seats)
			}
		}
	})
}

func TestStragglersAreDroppedOnceAckSeatsAreFilled(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.Inject(fake.Rule{Nodes: s.holders[:2], Delay: 3 * fake.Timing.StragglerWait})
		began := time.Now()
		s.mustStore(groupBytes)

		s.wantTime(began, fake.Timing.StragglerWait, fake.Timing.StragglerWait+10*fake.RoundTrip)
		s.wantNodes("unfilled", s.upload.Unfilled(), s.holders[:2]...)
	})
}

func TestStragglersAreWaitedForUntilAckSeatsAreFilled(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.Inject(fake.Rule{Nodes: s.holders[:3], Delay: 3 * fake.Timing.StragglerWait})
		began := time.Now()
		s.mustStore(groupBytes)

		s.wantTime(began, 3*fake.Timing.StragglerWait, 4*fake.Timing.StragglerWait)
		s.wantNodes("unfilled", s.upload.Unfilled())
	})
}

func TestAnUploadFailsWithFewerThanAckSeats(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.Fail(fake.Down, s.holders[:3]...)
		s.wantError(s.store(groupBytes), errkind.Unavailable, "2 of the 3 seats needed were stored")
	})
}

func TestAnUploadRenewsItsLeaseUntilItIsClosed(t *testing.T) {
	withSpares(t, 0, func(t *testing.T, s scene) {
		s.mustStore(groupBytes)
		s.ClearLog()
		time.Sleep(fake.LeaseTerm + time.Second)
		s.upload.Close()
		time.Sleep(fake.LeaseTerm)

		if got := s.Received(s.holders[0]); got != "put put put" {
			t.Errorf("a holder received %q, want three renewals in the term before Close", got)
		}
	})
}

// sendAndFence sends a group, and returns a fence that is equal to its lease.
func (s scene) sendAndFence() register.Ballot {
	must.Succeed(s.t, s.send(bytes.NewReader(data(groupBytes))))
	time.Sleep(2 * fake.RoundTrip)
	s.ClearLog()
	return s.Lease(s.holders[0])
}

func TestAFencedUploadTakesANewLease(t *testing.T) {
	withSpares(t, 0, func(t *testing.T, s scene) {
		fence := s.sendAndFence()
		must.Succeed(t, s.confirm(fence))

		s.wantNodes("sent a put", s.Asked(fake.Put), s.holders...)
		for _, holder := range s.holders {
			if lease := s.Lease(holder); lease != s.version.Lease || !fence.Less(lease) {
				t.Errorf("%s has the lease %v and the version %v, with the fence at %v", holder, lease, s.version.Lease, fence)
			}
		}
	})
}

func TestAFencedUploadCountsOnlyWhatTheHoldersStillHave(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		fence := s.sendAndFence()
		s.Erase(s.holders[:3]...)
		s.wantError(s.confirm(fence), errkind.Unavailable, "2 of the 3 seats needed were stored")
	})
}

func TestSeatsOnLeavingNodesDoNotCount(t *testing.T) {
	withSpares(t, 0, func(t *testing.T, s scene) {
		must.Succeed(t, s.send(bytes.NewReader(data(groupBytes))))
		later := s.Map().Next()
		for _, holder := range s.holders[:3] {
			later.Node(holder).Role = cluster.Leaving
		}
		err := s.upload.Confirm(t.Context(), later, register.Ballot{}, s.version)
		s.wantError(err, errkind.Unavailable, "began to leave the cluster")
	})
}

func TestAVersionMustBeReadableWithoutTheStoresThatAreFilling(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.SetFilling(s.holders[:3]...)
		s.mustStore(groupBytes)
	})
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.SetFilling(s.holders[:4]...)
		s.wantError(s.store(groupBytes), errkind.Unavailable, "still being refilled")
	})
}
