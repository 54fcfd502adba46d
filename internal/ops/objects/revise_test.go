package objects

import (
	"errors"
	"testing"

	fake "github.com/strew/strew/internal/test/fakenodes"
	"github.com/strew/strew/internal/test/must"
)

func TestARevisionIsConditionalOnTheOneBefore(t *testing.T) {
	onFiveNodes(t, func(t *testing.T, c *fake.Cluster) {
		ctx, p := t.Context(), c.Client()
		first := must.Have(storeText(t, c, "value")).Record.Current
		second := first.Clone()
		second.Crowded = true

		must.Succeed(t, Revise(ctx, p, fake.Key, first, second, nil))
		if err := Revise(ctx, p, fake.Key, first, first.Clone(), nil); !errors.Is(err, ErrRevised) {
			t.Errorf("revising a revision that is out of date: %v", err)
		}
		if v := must.Have(Stat(ctx, p, fake.Key)).Record.Current; v.ID != first.ID || v.Revision != first.Revision+1 || !v.Crowded {
			t.Errorf("revising %+v gave %+v", first, v)
		}
		wantText(t, c, "value")
	})
}
