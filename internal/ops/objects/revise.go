package objects

import (
	"context"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
)

// ErrRevised refuses a revision of a version that has changed since it was read.
var ErrRevised = errkind.Condition.Errorf("the object changed meanwhile")

// Revise replaces old by next, which is the same version to its users, unless
// something else has revised or replaced old. If confirm is not nil, it is called
// with the register's content just before, and may refuse.
func Revise(ctx context.Context, p *peers.Peers, key format.Key, old, next *format.Version, confirm func(records.Snapshot) error) error {
	return revise(ctx, p, key, old, next, confirm, nil)
}

// Replace is Revise for a revision that has other holdings than old. It fences the lease of
// old, so that those which next does not name are collected without first being idle for a term.
func Replace(ctx context.Context, p *peers.Peers, key format.Key, old, next *format.Version, confirm func(records.Snapshot) error) error {
	return revise(ctx, p, key, old, next, confirm, old)
}

// revise is Revise that also fences the lease of retired, if that is not nil.
func revise(ctx context.Context, p *peers.Peers, key format.Key, old, next *format.Version, confirm func(records.Snapshot) error, retired *format.Version) error {
	next.Revision = old.Revision + 1
	next.Resharing = nil // an attempt is for one revision
	_, err := records.Write(ctx, p, key, func(now records.Snapshot) (*register.Content, error) {
		found := now.Record.Find(old.ID)
		if found == nil || found.Revision != old.Revision {
			return nil, ErrRevised
		}
		if confirm != nil {
			if err := confirm(now); err != nil {
				return nil, err
			}
		}
		*found = *next
		return now.Record.Content(now.Value.Body, retired), nil
	})
	return err
}
