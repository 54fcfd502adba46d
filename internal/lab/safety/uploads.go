package safety

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/safety/history"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

const (
	// uploaders share their uploads, so two are enough for every race.
	uploaders = 2
	// partNumbers are few, so that parts are often replaced.
	partNumbers = 3
)

// An upload is an object on its way in parts. The history has a name for the upload,
// which beginning it stores and ending it removes, and one for each part. So the checker
// finds an upload or a part that is lost, comes back, or is completed twice.
type upload struct {
	in     *bucket
	key    format.Key
	id     format.ID
	marker history.Value // the value of its name in the history while it is unfinished
}

func (up *upload) name() string { return fmt.Sprintf("%s#%d", up.key.Name, up.marker) }

func (up *upload) partName(number int) string { return fmt.Sprintf("%s.%d", up.name(), number) }

// uploads lists those that may have begun.
type uploads struct {
	mu     sync.Mutex
	all    []*upload
	active []*upload // neither ended nor abandoned
}

func (s *uploads) add(up *upload) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = append(s.all, up)
	s.active = append(s.active, up)
}

func (s *uploads) deactivate(up *upload) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.active = slices.DeleteFunc(s.active, func(other *upload) bool { return other == up })
}

func (s *uploads) list() (all, active []*upload) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.all), slices.Clone(s.active)
}

// takingUploads returns the buckets whose scheme allows uploads in parts.
func (w *workload) takingUploads() []*bucket {
	return slices.DeleteFunc(slices.Clone(w.buckets), func(b *bucket) bool { return b.plan.Scheme != plan.Disperse })
}

// An uploader is a user that stores objects in parts, as the S3 gateway does.
type uploader struct {
	*user
	peers     *peers.Peers
	multipart *multipart.Uploader
}

// connectUploader gives a user the two connections of an uploader.
func (u *user) connectUploader(ctx context.Context, party rig.Party) (*uploader, error) {
	p, err := u.cluster.Peers(ctx, party)
	if err != nil {
		return nil, err
	}
	if u.client, err = u.cluster.Client(ctx, party); err != nil {
		p.Close()
		return nil, err
	}
	return &uploader{user: u, peers: p, multipart: multipart.New(p)}, nil
}

func (u *uploader) close() {
	u.peers.Close()
	u.disconnect()
}

// uploadInParts works on uploads until the time is up. It shares the network and the
// clock of one of the users.
func (r *run) uploadInParts(ctx context.Context, party rig.Party, user *user) {
	var u *uploader
	for r.sleepToBurst(user.rng, upTo(user.rng, r.Pace*3/2)) {
		if u == nil {
			var err error
			if u, err = user.connectUploader(ctx, party); err != nil {
				continue
			}
			defer u.close()
		}
		if r.writing.Acquire(r.active, 1) != nil {
			return
		}
		u.advance(ctx)
		r.writing.Release(1)
	}
}

// advance takes one step with some upload.
func (u *uploader) advance(ctx context.Context) {
	all, active := u.uploads.list()
	if len(active) == 0 || len(active) == 1 && oneIn(u.rng, 4) {
		name, _ := u.drawName()
		u.in = oneOf(u.rng, u.takingUploads())
		u.beginUpload(ctx, name)
		return
	}
	up := oneOf(u.rng, active)
	if oneIn(u.rng, 12) {
		up = oneOf(u.rng, all)
	}
	u.in = up.in
	opened, parts, _ := u.openUpload(ctx, up)
	if opened == nil {
		return
	}
	if oneIn(u.rng, 6) { // what it has opened gets out of date
		u.sleepToBurst(u.rng, upTo(u.rng, 2*time.Second))
	}
	ctx, cancel := context.WithTimeout(ctx, drawTimeout(u.rng))
	defer cancel()
	switch roll := u.rng.IntN(100); {
	case roll < 8:
		u.abort(ctx, up)
	case roll < 55 || len(parts) == 0:
		u.addParts(ctx, up, opened)
	case roll < 63:
		u.uploads.deactivate(up)
	default:
		u.complete(ctx, up, opened, u.drawParts(parts), u.drawCondition(ctx, up))
	}
}

func (u *uploader) beginUpload(ctx context.Context, name string) {
	ctx, cancel := context.WithTimeout(ctx, drawTimeout(u.rng))
	defer cancel()
	_, b, err := u.peers.Bucket(ctx, u.in.name)
	if err != nil {
		return
	}
	up := &upload{in: u.in, key: format.Key{Bucket: b.ID, Name: format.Name(name)}, marker: u.values.add(written{})}
	op := u.record(ctx, history.Operation{Kind: history.Store, Name: up.name(), Value: up.marker}, func(*history.Operation) (err error) {
		up.id, err = u.multipart.Begin(ctx, up.key, nil)
		return err
	})
	if op.Outcome != history.Failed {
		u.uploads.add(up)
	}
}

// recordOn records an operation that needs an unfinished upload, and also what it
// does to the upload's own name: it reads that, or removes it.
func (u *uploader) recordOn(ctx context.Context, up *upload, effect history.Kind, op history.Operation, call func(*history.Operation) error) history.Operation {
	onUpload := u.record(ctx, history.Operation{Kind: effect, Name: up.name()}, func(onUpload *history.Operation) error {
		var err error
		op = u.record(ctx, op, func(op *history.Operation) error {
			if err = call(op); errors.Is(err, multipart.ErrNoUpload) {
				return asFailed(err)
			}
			return err
		})
		if !effect.Writes() {
			onUpload.Value = up.marker
		}
		mayHaveEnded := effect.Writes() && op.Outcome == history.Uncertain
		if err == nil || errors.Is(err, multipart.ErrNoUpload) || mayHaveEnded {
			return err
		}
		return asFailed(err)
	})
	if onUpload.Outcome == history.Missing || onUpload.Outcome == history.Done && effect.Writes() {
		u.uploads.deactivate(up)
	}
	return onUpload
}

// asFailed has an error recorded as one that changed nothing and says nothing of the name.
func asFailed(err error) error { return errkind.Unavailable.Wrap(err) }

// openUpload returns an upload with the values of its parts, or nil. It counts as a read of each part.
func (u *uploader) openUpload(ctx context.Context, up *upload) (opened *multipart.Upload, parts []history.Value, _ history.Operation) {
	ctx, cancel := context.WithTimeout(ctx, operationTime)
	defer cancel()
	op := u.recordOn(ctx, up, history.Stat, history.Operation{Kind: history.List, Name: up.name()}, func(op *history.Operation) error {
		found, err := u.multipart.Open(ctx, up.key, up.id)
		if err != nil {
			return err
		}
		op.Listed = map[string]history.Value{}
		for number := 1; number <= partNumbers; number++ {
			op.Listed[up.in.qualify(up.partName(number))] = history.Absent
		}
		for _, part := range found.Version.Parts {
			value, err := valueOfPart(found, part)
			if err != nil {
				return err
			}
			op.Listed[up.in.qualify(up.partName(part.Number))] = value
			parts = append(parts, value)
		}
		opened = found
		return nil
	})
	return opened, parts, op
}

// valueOfPart reads the note that a part was added with.
func valueOfPart(opened *multipart.Upload, part format.Part) (history.Value, error) {
	note, err := opened.Note(part)
	if err != nil {
		return 0, err
	}
	value, err := strconv.Atoi(string(note))
	return history.Value(value), err
}

// addParts sends one part, or two at the same time.
func (u *uploader) addParts(ctx context.Context, up *upload, opened *multipart.Upload) {
	var adding sync.WaitGroup
	for range 1 + u.rng.IntN(2) {
		twin := &uploader{user: u.twin(), peers: u.peers, multipart: u.multipart}
		adding.Go(func() { twin.addPart(ctx, up, opened) })
	}
	adding.Wait()
}

func (u *uploader) addPart(ctx context.Context, up *upload, opened *multipart.Upload) {
	number := 1 + u.rng.IntN(partNumbers)
	value := u.values.draw(u.rng, up.in, up.partName(number))
	data := io.MultiReader(bytes.NewReader(u.values.bytes(value)), stall{ctx, u.drawStall()})
	op := history.Operation{Kind: history.Store, Name: up.partName(number), Value: value}
	u.recordOn(ctx, up, history.Stat, op, func(*history.Operation) error {
		_, err := opened.Add(ctx, number, data, func() []byte { return []byte(strconv.Itoa(int(value))) })
		return err
	})
}

func (u *uploader) abort(ctx context.Context, up *upload) {
	op := u.record(ctx, history.Operation{Kind: history.Remove, Name: up.name()}, func(*history.Operation) error {
		return u.multipart.Abort(ctx, up.key, up.id, nil)
	})
	if op.Outcome.Answered() {
		u.uploads.deactivate(up)
	}
}

// drawParts now and then leaves one out.
func (u *uploader) drawParts(parts []history.Value) []history.Value {
	if len(parts) == 1 || !oneIn(u.rng, 3) {
		return parts
	}
	i := u.rng.IntN(len(parts))
	return slices.Delete(parts, i, i+1)
}

// drawCondition returns nil, or what the upload's object is now.
func (u *uploader) drawCondition(ctx context.Context, up *upload) *history.Value {
	if !oneIn(u.rng, 3) {
		return nil
	}
	name := string(up.key.Name)
	u.stat(ctx, name)
	return new(u.seen[up.in.qualify(name)])
}

var errPartReplaced = asFailed(errors.New("a part has been replaced since the upload was opened"))

// complete is a store of the parts' data, unless one of them has been replaced.
// It returns what that did to the upload's own name.
func (u *uploader) complete(ctx context.Context, up *upload, opened *multipart.Upload, parts []history.Value, condition *history.Value) history.Operation {
	name := string(up.key.Name)
	value := u.values.join(up.in, name, parts)
	assemble := func(pending *format.Version, _ *cluster.Bucket) (chosen []format.Part, _ map[string]string, _ error) {
		for _, part := range pending.Parts {
			partValue, err := valueOfPart(opened, part)
			if err != nil {
				return nil, nil, err
			}
			if slices.Contains(parts, partValue) {
				chosen = append(chosen, part)
			}
		}
		if len(chosen) < len(parts) {
			return nil, nil, errPartReplaced
		}
		return chosen, metadataOf(value), nil
	}
	var holds objects.Condition
	switch {
	case condition == nil:
	case *condition == history.Absent:
		holds = objects.IfAbsent
	default:
		holds = objects.IfVersion(string(u.versionOf(condition)))
	}
	op := history.Operation{Kind: history.Store, Name: name, If: condition, Value: value}
	return u.recordOn(ctx, up, history.Remove, op, func(*history.Operation) error {
		_, err := opened.Complete(ctx, holds, assemble)
		return err
	})
}

// readBackUploads opens every upload. It completes every other one that was left with
// parts, and gets the object, which shows that their data has lasted.
func (r *run) readBackUploads(ctx context.Context) {
	all, _ := r.uploads.list()
	if len(all) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, r.Settle+time.Duration(len(all))*time.Second)
	defer cancel()
	user := r.newUser(r.Clients + 1)
	user.final = true
	u, err := user.connectUploader(ctx, userParty(user.index))
	if err != nil {
		r.problem("no client can connect: %v", err)
		return
	}
	defer u.close()
	unfinished := 0
	for _, up := range all {
		var (
			opened *multipart.Upload
			parts  []history.Value
		)
		u.in = up.in
		u.persist(ctx, func() (op history.Operation) {
			opened, parts, op = u.openUpload(ctx, up)
			return op
		})
		if opened == nil || len(parts) == 0 {
			continue
		}
		if unfinished++; unfinished%2 == 1 {
			u.persist(ctx, func() history.Operation { return u.openAndComplete(ctx, up) })
			u.persist(ctx, func() history.Operation { return u.get(ctx, string(up.key.Name)) })
		}
	}
}

// openAndComplete completes an upload with the parts that it has now. An uncertain
// write may have replaced one since it was last opened, or have ended the upload.
func (u *uploader) openAndComplete(ctx context.Context, up *upload) history.Operation {
	opened, parts, op := u.openUpload(ctx, up)
	if opened == nil {
		return op
	}
	return u.complete(ctx, up, opened, parts, nil)
}
