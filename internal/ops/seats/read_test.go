package seats

import (
	"bytes"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	fake "github.com/strew/strew/internal/test/fakenodes"
)

func TestAHealthyReadAsksOnlyTheDataSeatsInOneRoundTrip(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.mustStore(groupBytes)
		began := time.Now()
		s.wantReadable()

		s.wantTime(began, fake.RoundTrip, 2*fake.RoundTrip)
		s.wantNodes("asked", s.Asked(fake.Fetch), s.holders[:2]...)
	})
}

func TestEveryRangeReadsBackWithAndWithoutTheDataSeats(t *testing.T) {
	// The sizes end in an empty chunk, a short chunk, a full group and a short group.
	for _, size := range []int64{0, 1, groupBytes, 3*groupBytes + testChunkBytes + 1} {
		withSpares(t, 0, func(t *testing.T, s scene) {
			s.mustStore(int(size))
			want := data(int(size))
			readRanges := func() {
				s.wantReadable()
				for from := int64(0); from < size; from += testChunkBytes - 1 {
					for to := size; to > from; to -= testChunkBytes + 1 {
						if got, err := s.read(from, to); err != nil || !bytes.Equal(got, want[from:to]) {
							t.Fatalf("bytes %d to %d of %d are wrong: %v", from, to, size, err)
						}
					}
				}
			}
			readRanges()
			s.Fail(fake.Down, s.holders[:2]...)
			readRanges()
		})
	}
}

func TestAReadHedgesPastASilentHolderAndRebuildsFromParity(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.mustStore(groupBytes)
		s.wantReadable() // this tells the client how long a reply usually takes
		s.Fail(fake.Silent, s.holders[0])
		s.ClearLog()

		began := time.Now()
		s.wantReadable()
		s.wantTime(began, fake.Timing.HedgeDelay, 2*fake.Timing.HedgeDelay)
		s.wantNodes("asked", s.Asked(fake.Fetch), s.holders[:3]...)
	})
}

func TestAChunkWithABadChecksumCountsAsMissing(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.mustStore(groupBytes)
		s.Corrupt(s.holders[0])

		s.wantReadable()
		s.wantNodes("asked", s.Asked(fake.Fetch), s.holders[:3]...)
	})
}

func TestAReadReportsDamageOnlyIfNoHolderThatIsDownCouldHelp(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.mustStore(groupBytes)
		s.Corrupt(s.holders[:4]...)
		_, err := s.read(0, groupBytes)
		s.wantError(err, errkind.Damaged, "fewer than the 2 seats needed are left")

		s.Fail(fake.Down, s.holders[0])
		_, err = s.read(0, groupBytes)
		s.wantError(err, errkind.Unavailable, "1 of the 2 seats needed answered")
	})
}
