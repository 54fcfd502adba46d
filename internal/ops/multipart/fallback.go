package multipart

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/wire"
)

// hasFallback reports whether the snapshot's bucket has a plan with a fallback.
func hasFallback(s records.Snapshot) bool { return s.Map.Fallback(s.Bucket.Plan) != 0 }

// onLiveHolders lets an upload go on after a zone has failed. If too few of its holders
// are up to take a part, it has the nodes convert the parts so far to what a new upload would
// get, which is usually the fallback. It returns the upload as it is afterwards.
//
// It changes nothing if that would not help. The part then fails, and names the holders.
func (up *Upload) onLiveHolders(ctx context.Context) (*Upload, error) {
	u := up.uploader
	if !hasFallback(up.opened) {
		return up, nil
	}
	// A part cannot be sent twice, so look before sending it.
	seats.Probe(ctx, u.peers, up.opened.Map, up.Version.Holders)
	if u.suffice(up.opened, up.Version.Holders, up.Version.Need()) {
		return up, nil
	}

	// The name's lock makes other parts wait for this conversion, and not repeat it.
	unlock, err := u.locks.lock(ctx, up.key)
	if err != nil {
		return nil, err
	}
	defer unlock()
	s, v, err := u.readPending(ctx, up.key, up.Version.ID)
	if err != nil {
		return nil, err
	}
	if hasFallback(s) && !u.suffice(s, v.Holders, v.Need()) {
		if err := u.convertToLiveNodes(ctx, up.key, s, v); err != nil {
			return nil, err
		}
		if s, v, err = u.readPending(ctx, up.key, v.ID); err != nil {
			return nil, err
		}
	}
	return &Upload{Version: v, uploader: u, key: up.key, opened: s, objectKey: up.objectKey}, nil
}

// convertToLiveNodes does nothing if too few nodes are up even for the fallback.
func (u *Uploader) convertToLiveNodes(ctx context.Context, key format.Key, s records.Snapshot, v *format.Version) error {
	choice := seats.ChooseChecked(ctx, u.peers, s.Map, s.Bucket, v.ID)
	if !u.suffice(s, choice.Holders, choice.M) {
		return nil
	}
	to := wire.Target{Plan: s.Bucket.Plan, Holders: choice.Holders}
	to.Plan.M = choice.M
	if objects.KeepsParts(v, to.Plan) {
		to.Holders = u.keepingSeats(v, choice.Holders)
	}

	_, err := objects.Convert(ctx, u.peers, key, v, to)
	if err == nil && !v.Recodable {
		err = objects.ResealNotes(ctx, u.peers, key, v.ID)
	}
	switch {
	case errors.Is(err, errkind.Condition):
		return nil // another has got there first, or the part will find that it cannot be stored
	case err != nil:
		return fmt.Errorf("too few of the upload's holders can take a part, and its seats could not be moved: %w", err)
	}
	return nil
}

// keepingSeats returns as many holders as were chosen, for a version whose pieces stay. A
// seat that moves needs its piece at once, so only a failed holder's does, and only to a
// node that takes seats. The chosen have those first.
func (u *Uploader) keepingSeats(v *format.Version, chosen []cluster.NodeName) []cluster.NodeName {
	holders := slices.Clone(v.Holders)
	newcomers := slices.DeleteFunc(slices.Clone(chosen), func(n cluster.NodeName) bool { return slices.Contains(holders, n) })
	added := len(chosen) - len(holders)
	for seat, holder := range holders {
		if len(newcomers) > added && !u.peers.TakesSeats(holder) && u.peers.TakesSeats(newcomers[0]) {
			holders[seat] = newcomers[0]
			newcomers = newcomers[1:]
		}
	}
	return append(holders, newcomers[:added]...)
}

// suffice reports whether a part could be stored on these holders, where a read needs so many.
func (u *Uploader) suffice(s records.Snapshot, holders []cluster.NodeName, need int) bool {
	return seats.Suffice(u.peers, s.Map, s.Bucket.ID, holders, need, len(holders))
}
