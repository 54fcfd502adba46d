package heal_test

import (
	"testing"
	"time"

	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/plan"
)

// A change waits for no version that is lost, and check tells its owner to store it again.
func TestNothingIsLostWhileItsDisksMayReturn(t *testing.T) {
	o := idle(5)
	o.Goal = plan.Goal{M: 2, N: 3, Replicas: 5, ReadQuorum: 3}
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("x"))
		empty := s.version("x").Holders[:2]
		s.Kill(empty...)
		s.Wipe(empty...)
		time.Sleep(10 * time.Second)
		f, err := heal.FindingOf(t.Context(), s.p, s.key("x"), true)
		if s.succeed(err); f.Lost || f.Margin >= 0 {
			t.Errorf("lost: %v; margin: %d", f.Lost, f.Margin)
		}
	})
}
