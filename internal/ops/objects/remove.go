package objects

import (
	"context"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
)

// Remove takes the current version out of the record, if the condition holds of
// it. That leaves a tombstone, unless the name has unfinished uploads. The same
// write fences the version's lease, so that its seats can be collected.
func Remove(ctx context.Context, p *peers.Peers, key format.Key, condition Condition) error {
	_, err := records.Write(ctx, p, key, func(now records.Snapshot) (*register.Content, error) {
		removed := now.Record.Current
		if removed == nil {
			return nil, ErrNoObject
		}
		if err := condition.check(removed); err != nil {
			return nil, err
		}
		now.Record.Current = nil
		return now.Record.Content(nil, removed), nil
	})
	return err
}
