package objects

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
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

// Store makes all of src the object's new version. If too many holders fail or
// leave on the way, and src can seek or is short, it is stored afresh on other nodes.
func Store(ctx context.Context, p *peers.Peers, key format.Key, src io.Reader, o StoreOptions) (Stored, error) {
	const maxTries = 3
	src, rewind, done := rewindable(src)
	defer done()
	for try := 1; ; try++ {
		m := p.Map()
		stored, holders, err := store(ctx, p, m, key, src, o)
		if !errors.Is(err, errkind.Unavailable) || holders == nil || try == maxTries {
			return stored, err
		}
		// Another try is worth its while if it would be sent somewhere else.
		p.Refresh(ctx, m)
		if p.Map() == m && !hasSpare(p, m, holders) || !rewind() {
			return stored, err
		}
	}
}

func hasSpare(p *peers.Peers, m *cluster.Map, tried []cluster.NodeName) bool {
	return slices.ContainsFunc(m.Active(), func(n cluster.Node) bool {
		return !slices.Contains(tried, n.Name) && !p.Suspected(n.Name)
	})
}

// store makes one try. If it fails for want of seats, it returns the nodes that it tried.
func store(ctx context.Context, p *peers.Peers, m *cluster.Map, key format.Key, src io.Reader, o StoreOptions) (Stored, []cluster.NodeName, error) {
	b := m.Bucket(key.Bucket)
	if err := CheckWritable(b); err != nil {
		return Stored{}, nil, err
	}
	if o.If != nil && b.Plan.Scheme == plan.Disperse {
		// Spare the upload if the condition fails already.
		now, err := records.Read(ctx, p, key)
		if err == nil {
			err = o.If(now.Record.Current)
		}
		if err != nil {
			return Stored{}, nil, err
		}
	}

	d := NewVersionWriter(p, m, key, b.Plan, format.NewID())
	defer d.Close()
	if err := d.Write(ctx, src); err != nil {
		return Stored{}, d.tried(), err
	}
	d.Version.Modified = p.Now().UnixNano()

	// The last pieces are still on their way while the write prepares.
	var short error
	outcome, err := commit(ctx, p, key, b.Plan.Replicas, len(d.Body), func(now records.Snapshot) (*register.Content, error) {
		if err := CheckWritable(now.Bucket); err != nil {
			return nil, err
		}
		if o.Metadata != nil {
			d.Version.Metadata = o.Metadata(now.Bucket)
		}
		replaced := now.Record.Current
		if err := cmp.Or(CheckMetadata(d.Version.Metadata), o.If.check(replaced)); err != nil {
			return nil, err
		}
		if short = d.Confirm(ctx, now); short != nil {
			return nil, short
		}
		now.Record.Current = d.Version
		return now.Record.Content(d.Body, replaced), nil
	})
	switch {
	case err != nil && short != nil:
		return Stored{}, d.tried(), err
	case err != nil:
		return Stored{}, nil, err
	}
	if err := CheckBucketOutlived(outcome); err != nil {
		return Stored{}, nil, err
	}
	// The register may have moved on already, but this is what was stored.
	outcome.Record.Current = d.Version
	stored := Stored{Snapshot: outcome.Snapshot, Lacking: d.Lacking(outcome)}
	if pl := outcome.Bucket.Plan; d.Version.Plan(pl) != pl {
		// The plan changed during the upload, and its migration may have passed this
		// name. If this fails, the object is stored all the same.
		if v, err := Recode(ctx, p, key, outcome.Snapshot, pl); err == nil {
			stored.Record.Current = v
		}
	}
	return stored, nil, nil
}

// commit is records.Write for a record that may carry its value. That goes to
// every replica, and takes its turn on the link as a parcel does.
func commit(ctx context.Context, p *peers.Peers, key format.Key, replicas, valueBytes int, change records.Change) (records.Outcome, error) {
	if valueBytes == 0 {
		return records.Write(ctx, p, key, change)
	}
	transfer, err := p.Admit(ctx, peers.Sending, replicas, int64(replicas*valueBytes))
	if err != nil {
		return records.Outcome{}, err
	}
	outcome, err := records.Write(ctx, p, key, change)
	var answered time.Time
	if err == nil {
		answered = time.Now()
	}
	transfer.Done(answered)
	return outcome, err
}

// CheckMetadata returns an error if metadata cannot be stored.
func CheckMetadata(metadata map[string]string) error {
	for k, v := range metadata {
		if !utf8.ValidString(k) || !utf8.ValidString(v) {
			return errkind.Invalid.Errorf("the metadata %q is not UTF-8; encode it as text", k)
		}
	}
	if size := format.MetadataBytes(metadata); size > format.MaxMetadataBytes {
		return errkind.Invalid.Errorf("the metadata has %d bytes; keep it to %d", size, format.MaxMetadataBytes)
	}
	return nil
}
