package safety

import (
	"context"

	"github.com/strew/strew/internal/lab/safety/history"
)

const (
	// lastName is in no generation, so its store replaces nothing that was read back.
	lastName = "last"
	// lastBytes is cheap, suits every scheme, and gives each seat a chunk.
	lastBytes = 1000
)

// checkStoring wants the healed cluster to take a new object in each bucket, and to give it
// back. It leaves out the temporary bucket, which a removal that was interrupted keeps closed.
func (r *run) checkStoring(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, r.Settle)
	defer cancel()
	u := r.connectFinalUser(ctx)
	if u == nil {
		return
	}
	defer u.disconnect()
	for _, b := range r.buckets {
		u.in = b
		stored := u.persist(ctx, func() history.Operation {
			value := r.values.add(written{name: b.qualify(lastName), size: lastBytes})
			return u.storeValue(ctx, lastName, value, nil)
		})
		if stored {
			u.persist(ctx, func() history.Operation { return u.get(ctx, lastName) })
		}
	}
}
