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

// Recode reads the current version of an object that has seats, and stores it
// again under pl and a fresh key, as a revision.
func Recode(ctx context.Context, p *peers.Peers, key format.Key, s records.Snapshot, pl plan.Plan) (*format.Version, error) {
	return RecodeOn(ctx, p, p.Map(), key, s, s.Record.Current, pl)
}

// RecodeOn is Recode for any of the snapshot's versions, onto the nodes that are
// active in among. An unfinished upload keeps its key and its parts, so that its
// uploader can go on with it.
func RecodeOn(ctx context.Context, p *peers.Peers, among *cluster.Map, key format.Key, s records.Snapshot, old *format.Version, pl plan.Plan) (*format.Version, error) {
	writer := NewVersionWriter(p, among, key, pl, old.ID)
	if old.M < pl.M && s.Map.Fallback(pl) != 0 {
		writer.Upload.RequireSpareSeat() // which the old version may have taken the fallback for
	}
	return recode(ctx, p, s, old, writer)
}

// recode replaces old by the writer's version, and closes the writer.
func recode(ctx context.Context, p *peers.Peers, s records.Snapshot, old *format.Version, writer *VersionWriter) (*format.Version, error) {
	defer writer.Close()
	key, next := writer.key, writer.Version
	next.Modified = old.Modified
	next.Metadata = old.Metadata

	var err error
	if old == s.Record.Current {
		data := piped(func(w io.Writer) (int64, error) { return Copy(ctx, p, key, s, old, w, 0, old.Size) })
		err = writer.Write(ctx, data)
		_ = data.Close() // it only stops the reading
	} else {
		err = copyParts(ctx, seats.Source{Peers: p, Epoch: s.Map.Epoch, Key: key, Version: old}, writer)
	}
	if err != nil {
		return nil, err
	}

	confirm := func(now records.Snapshot) error {
		err := writer.Confirm(ctx, now)
		// Crowding is judged by the real map, as among may lack a zone.
		next.Crowded = now.Map.Rank(next.ID[:], len(next.Holders)).Crowded(next.Holders)
		return err
	}
	// Fencing the old lease lets the old seats be released without first being idle for a term.
	retired := old
	return next, revise(ctx, p, key, old, next, confirm, retired)
}

// piped returns a reader of what write writes, which ends with write's error.
func piped(write func(io.Writer) (int64, error)) io.ReadCloser {
	r, w := io.Pipe()
	go func() {
		_, err := write(w)
		w.CloseWithError(err)
	}()
	return r
}

// copyParts gives a new version the key and the parts of an unfinished upload.
func copyParts(ctx context.Context, from seats.Source, to *VersionWriter) error {
	objectKey, err := from.Secret(ctx)
	if err != nil {
		return err
	}
	next := to.Version
	subshares, err := seats.Deal(from.Key, next, objectKey)
	if err != nil {
		return err
	}
	if err := to.Upload.Send(ctx, subshares); err != nil {
		return err
	}
	for _, old := range from.Version.Parts {
		note, err := old.OpenNote(objectKey)
		if err != nil {
			return err
		}
		offset := next.Size
		data := piped(func(w io.Writer) (int64, error) { return from.Copy(ctx, w, offset, offset+old.Size) })
		part, err := to.Upload.Disperse(ctx, data, objectKey, nil)
		_ = data.Close() // it only stops the reading
		if err != nil {
			return err
		}
		part.Number = old.Number
		part.FirstUpload = old.Identity()
		part.Note, err = part.SealNote(objectKey, note)
		if err != nil {
			return err
		}
		next.Parts = append(next.Parts, part)
		next.Size += part.Size
	}
	return nil
}
