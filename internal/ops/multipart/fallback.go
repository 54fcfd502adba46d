package multipart

import (
	"context"
	"errors"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
)

// hasFallback reports whether the snapshot's bucket has a plan with a fallback.
func hasFallback(s records.Snapshot) bool { return s.Map.Fallback(s.Bucket.Plan) != 0 }

// onLiveHolders lets an upload go on after a zone has failed. If too few of its holders
// are up to take a part, it stores the parts so far again as a new upload would be
// stored, which is usually under the fallback. It returns the upload as it is afterwards.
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

	// The name's lock makes other parts wait for this recoding, and not repeat it.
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
		if v, err = u.recodeOnLiveNodes(ctx, up.key, s, v); err != nil {
			return nil, err
		}
	}
	return &Upload{Version: v, uploader: u, key: up.key, opened: s, objectKey: up.objectKey}, nil
}

// recodeOnLiveNodes returns the pending version as it is afterwards.
func (u *Uploader) recodeOnLiveNodes(ctx context.Context, key format.Key, s records.Snapshot, v *format.Version) (*format.Version, error) {
	choice := seats.ChooseChecked(ctx, u.peers, s.Map, s.Bucket, v.ID)
	if !u.suffice(s, choice.Holders, choice.M) {
		return v, nil
	}
	recoded, err := objects.RecodeFor(ctx, u.peers, key, s, v, choice)
	if errors.Is(err, objects.ErrRevised) {
		return nil, errMoved
	}
	return recoded, err
}

// suffice reports whether a part could be stored on these holders, where a read needs so many.
func (u *Uploader) suffice(s records.Snapshot, holders []cluster.NodeName, need int) bool {
	return seats.Suffice(u.peers, s.Map, s.Bucket.ID, holders, need, len(holders))
}
