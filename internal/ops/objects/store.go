package objects

import (
	"context"
	"io"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// StoreOptions qualify a store.
type StoreOptions struct {
	If Condition
	// Metadata is called once the source has been read to its end, so that it
	// can include a hash of it, and with the bucket as it is at the commit. It
	// may be nil, and may be called again.
	Metadata func(*cluster.Bucket) map[string]string
}

// Stored describes an acknowledged store.
type Stored struct {
	records.Snapshot
	// Lacking lists the holders and replicas that do not have their part yet.
	// It is empty if the object is healthy.
	Lacking []cluster.NodeName
}

// Store makes all of src the object's new version. If it returns nil, the store is
// acknowledged: ack seats are on disk, and w replicas have the record. After an
// error of kind Uncertain it may still take effect; after any other, it never does.
//
// The steps are in storeAttempt.run. If too many holders fail or leave on the way,
// and src can seek or is short, Store repeats them on other nodes or under the fallback.
func Store(ctx context.Context, p *peers.Peers, key format.Key, src io.Reader, o StoreOptions) (Stored, error) {
	data := rewindable(src)
	defer data.close()
	for try := 1; ; try++ {
		attempt := &storeAttempt{peers: p, key: key, options: o}
		stored, err := attempt.run(ctx, p.Map(), data)
		if attempt.writer == nil || !attempt.writer.TryAgain(ctx, p, err, try) {
			return stored, err
		}
		if rewound := data.rewind(); !rewound {
			return stored, err
		}
	}
}

// A storeAttempt is one try at a store, with a version and holders of its own.
type storeAttempt struct {
	peers   *peers.Peers
	key     format.Key
	options StoreOptions

	writer *VersionWriter // nil until the holders are chosen
}

// run stores src under the map m.
func (a *storeAttempt) run(ctx context.Context, m *cluster.Map, src rewinder) (Stored, error) {
	b := m.Bucket(a.key.Bucket)
	if err := a.precheck(ctx, b); err != nil {
		return Stored{}, err
	}

	// Place. The upload's lease is renewed until Close.
	var err error
	if a.writer, err = newWriterFor(ctx, a.peers, m, a.key, src); err != nil {
		return Stored{}, err
	}
	defer a.writer.Close()

	// Seal, disperse and send.
	if err := a.writer.Write(ctx, src); err != nil {
		return Stored{}, err
	}
	a.writer.Version.Modified = a.peers.Now().UnixNano()

	// Commit. The last segments are still on their way while it prepares.
	outcome, err := a.commit(ctx, b.Plan.Replicas)
	if err != nil {
		return Stored{}, err
	}
	if err := CheckBucketStillOpen(outcome); err != nil {
		return Stored{}, err
	}

	// The store has taken effect. The register may have moved on already, but this
	// is what was stored. Returning acknowledges it.
	outcome.Record.Current = a.writer.Version
	stored := Stored{Snapshot: outcome.Snapshot, Lacking: a.writer.Lacking(outcome)}
	stored.Record.Current = a.followPlan(ctx, outcome.Snapshot)
	return stored, nil
}

// precheck spares the upload if the commit would be refused anyway. It is only a
// shortcut, as the commit checks again.
func (a *storeAttempt) precheck(ctx context.Context, b *cluster.Bucket) error {
	if err := CheckWritable(b); err != nil {
		return err
	}
	// The values of the other schemes are too small to be worth a read.
	if a.options.If == nil || b.Plan.Scheme != plan.Disperse {
		return nil
	}
	now, err := records.Read(ctx, a.peers, a.key)
	if err != nil {
		return err
	}
	return a.options.If(now.Record.Current)
}

// followPlan has the committed version converted if the bucket's plan changed during the
// upload, or if it took the fallback for holders that proved to be up. It returns the
// version as it is afterwards.
func (a *storeAttempt) followPlan(ctx context.Context, committed records.Snapshot) *format.Version {
	m, v, pl := committed.Map, committed.Record.Current, committed.Bucket.Plan
	if v.Plan(pl) == pl {
		return v
	}
	if TookFallback(m, v, pl) && !seats.Suffice(a.peers, m, a.key.Bucket, v.Holders, pl.Need(), pl.N) {
		return v
	}
	return FollowPlan(ctx, a.peers, a.key, v)
}
