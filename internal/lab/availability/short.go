package availability

import (
	"bytes"
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/plan"
)

// nowhere is in no roster, so nothing is ever sent to it.
const nowhere cluster.NodeName = "nowhere"

// A repairPool is objects with one placement, which all lack the same seat. Nodes have
// no way to be told to lose one, so each repair takes an object of its own.
type repairPool struct {
	seat    int
	objects []shortObject
}

type shortObject struct {
	key     format.Key
	version *format.Version
}

// storeShort stores an object on these holders, as a store would during which one
// seat's holder was down. It returns how many other nodes lack their part.
func (l *Live) storeShort(ctx context.Context, short *shortObject, pl plan.Plan, holders []cluster.NodeName, seat int) (lacking int, err error) {
	sentTo := slices.Clone(holders)
	sentTo[seat] = nowhere
	if pl.Ack() == pl.N {
		// The store is acknowledged only once some node has the seat.
		sentTo[seat] = l.nodes[(slices.Index(l.nodes, holders[seat])+1)%len(l.nodes)]
	}
	short.version, lacking, err = l.storeOn(ctx, short.key, pl, sentTo, holders)
	return lacking, err
}

// storeOn sends an object's seats to some nodes, under the plan itself and never its
// fallback, and names the holders in its record. It returns how many nodes lack their part.
func (l *Live) storeOn(ctx context.Context, key format.Key, pl plan.Plan, sentTo, holders []cluster.NodeName) (_ *format.Version, lacking int, err error) {
	m := l.peers.Map()
	w := objects.NewVersionWriter(l.peers, m, key, pl, format.NewID())
	w.Close()
	w.Version.Holders = slices.Clone(sentTo)
	w.Upload = seats.ToHolders(l.peers, m, key, w.Version)
	defer w.Close()
	if err := w.Write(ctx, bytes.NewReader(valueOf(key.Name))); err != nil {
		return nil, 0, err
	}
	w.Version.Holders, w.Version.Modified = slices.Clone(holders), l.peers.Now().UnixNano()

	outcome, err := records.Write(ctx, l.peers, key, func(now records.Snapshot) (*register.Content, error) {
		if err := w.Confirm(ctx, now); err != nil {
			return nil, err
		}
		return format.Record{Current: w.Version}.Content(nil, now.Record.Current), nil
	})
	return w.Version, len(slices.DeleteFunc(w.Lacking(outcome), func(n cluster.NodeName) bool { return n == nowhere })), err
}

// readThrough reads an object from one seat and as few others as will do, so that
// the bytes are right only if that seat is.
func (l *Live) readThrough(ctx context.Context, short shortObject, seat int) error {
	v := short.version.Clone()
	for i := v.Need(); i < len(v.Holders); i++ {
		v.Holders[(seat+i)%len(v.Holders)] = nowhere
	}
	var got bytes.Buffer
	_, err := seats.Source{Peers: l.peers, Epoch: l.peers.Map().Epoch, Key: short.key, Version: v}.Copy(ctx, &got, 0, v.Size)
	if err == nil && !bytes.Equal(got.Bytes(), valueOf(short.key.Name)) {
		return errWrongBytes
	}
	return err
}
