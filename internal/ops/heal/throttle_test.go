package heal

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/model/format"
)

func TestWorkGivesWayToClientsUnlessLossIsNear(t *testing.T) {
	for _, c := range []struct {
		busy   bool
		margin int
		want   time.Duration
	}{{false, 1, time.Second}, {true, 1, 2 * time.Second}, {true, 0, time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			f, began := &Finding{Margin: c.margin}, time.Now()
			f.Record.Current = new(format.Version)
			throttled(t.Context(), func() bool { return c.busy }, func(context.Context, *Finding) { time.Sleep(time.Second) })(f)
			if took := time.Since(began); took != c.want {
				t.Errorf("busy %v, margin %d: a second's work took %v", c.busy, c.margin, took)
			}
		})
	}
}
