package objects

import (
	"errors"
	"testing"

	fake "github.com/strew/strew/internal/test/fakenodes"
	"github.com/strew/strew/internal/test/must"
)

func TestARevisionKeepsTheVersionAndIsConditionalOnTheOneBefore(t *testing.T) {
	onFiveNodes(t, func(t *testing.T, c *fake.Cluster) {
		ctx, p := t.Context(), c.Client()
		stored := must.Have(storeText(t, c, "value"))
		first, pl := stored.Record.Current, stored.Bucket.Plan

		redealt := must.Have(Redeal(ctx, p, fake.Key, first, pl, first.Holders))
		if redealt.ID != first.ID || redealt.Dealing == first.Dealing || redealt.Parts[0].Upload != first.Parts[0].Upload {
			t.Errorf("dealing %+v afresh gave %+v", first, redealt)
		}
		wantText(t, c, "value")

		pl.M = 3
		recoded := must.Have(Recode(ctx, p, fake.Key, must.Have(Stat(ctx, p, fake.Key)), pl))
		if recoded.ID != first.ID || recoded.Modified != first.Modified || recoded.M != pl.M {
			t.Errorf("recoding %+v gave %+v", first, recoded)
		}
		wantText(t, c, "value")

		if _, err := Recode(ctx, p, fake.Key, stored.Snapshot, pl); !errors.Is(err, ErrRevised) {
			t.Errorf("recoding from a snapshot that is out of date: %v", err)
		}
	})
}
