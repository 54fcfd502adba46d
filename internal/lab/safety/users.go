package safety

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/safety/history"
)

// operationTime is how long a user waits for an answer, unless it is impatient.
const operationTime = 10 * time.Second

// A user is one client, which does one thing at a time.
type user struct {
	*run
	index  int
	rng    *rand.Rand
	client *client.Client
	in     *bucket                  // where its next operation goes
	seen   map[string]history.Value // what it last knew each of the history's names to be
	final  bool

	ownsBucket  bool // it is the one that makes the temporary bucket
	mayBeDenied bool // its credential is being revoked
}

func userParty(index int) rig.Party { return rig.Party(fmt.Sprint("client", index+1)) }

func (r *run) newUser(index int) *user {
	return &user{run: r, index: index, in: r.buckets[0], rng: stream(r.Seed, clientStreams, index), seen: map[string]history.Value{}}
}

func (u *user) open() *client.Bucket { return u.client.Bucket(string(u.in.name)) }

// connect tries at each burst, and reports whether it succeeded before the time was up.
func (u *user) connect(ctx context.Context, party rig.Party) bool {
	for {
		var err error
		if u.client, err = u.cluster.Client(ctx, party); err == nil {
			return true
		}
		if !u.sleepToBurst(u.rng, 0) {
			return false
		}
	}
}

func (u *user) disconnect() { _ = u.client.Close() } // it never fails

// work does bursts of operations until the time is up. The last user sleeps long
// between them, and so wakes up with an old map.
func (u *user) work(ctx context.Context) {
	if !u.connect(ctx, userParty(u.index)) {
		return
	}
	defer u.disconnect()
	var sleep time.Duration
	for u.sleepToBurst(u.rng, sleep) {
		for range 1 + u.rng.IntN(2) {
			u.operate(ctx)
		}
		if u.features.bundles && u.index == 0 && oneIn(u.rng, 6) {
			u.operateAtOnce(ctx)
		}
		if u.index == u.Clients {
			sleep = logUniform(u.rng, 2*time.Second, 20*time.Second)
		}
	}
}

// operateAtOnce does so many operations side by side on the user's connection that
// their requests travel in bundles.
func (u *user) operateAtOnce(ctx context.Context) {
	const operations = 8
	var operating sync.WaitGroup
	for range operations {
		twin := u.twin()
		operating.Go(func() { twin.operate(ctx) })
	}
	operating.Wait()
}

// twin returns a copy that can work beside the user, on the same connection.
func (u *user) twin() *user {
	twin := *u
	twin.rng = rand.New(rand.NewPCG(u.rng.Uint64(), 0))
	twin.seen = maps.Clone(u.seen)
	return &twin
}

// drawName enters a bucket, and returns a name in it with its generation.
func (u *user) drawName() (name string, generation int) {
	u.in = u.drawBucket(u.rng)
	generation = u.values.generation()
	if oneIn(u.rng, 12) {
		generation = u.rng.IntN(generation + 1)
	}
	// The first name is the hottest. The last lies idle for long enough to have its tombstone dropped.
	return namesOf(generation)[oneOf(u.rng, []int{0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 3})], generation
}

// drawTimeout is now and then so short that an operation is given up halfway.
func drawTimeout(rng *rand.Rand) time.Duration {
	if oneIn(rng, 12) {
		return logUniform(rng, time.Millisecond, time.Second)
	}
	return operationTime
}

func (u *user) operate(ctx context.Context) {
	name, generation := u.drawName()
	if u.temporaryInUse.Load() && oneIn(u.rng, 8) {
		u.in, name, generation = u.temporary, oneOf(u.rng, temporaryNames), 0
	}
	roll := u.rng.IntN(100)
	if roll < 50 {
		if u.writing.Acquire(u.active, 1) != nil {
			return
		}
		defer u.writing.Release(1)
	}
	ctx, cancel := context.WithTimeout(ctx, drawTimeout(u.rng))
	defer cancel()

	seen := u.seen[u.in.qualify(name)]
	switch {
	case roll < 18:
		u.store(ctx, name, nil)
	case roll < 37:
		u.store(ctx, name, &seen)
	case roll < 44 && seen != history.Absent:
		u.remove(ctx, name, &seen)
	case roll < 50:
		u.remove(ctx, name, nil)
	case roll < 80:
		u.get(ctx, name)
	case roll < 92:
		u.stat(ctx, name)
	default:
		u.list(ctx, prefixOf(generation), namesOf(generation))
	}
}

// record runs a call, which returns the client's error, and sorts its outcome.
func (u *user) record(ctx context.Context, op history.Operation, call func(*history.Operation) error) history.Operation {
	op.Client, op.Final = u.index, u.final
	op.Name = u.in.qualify(op.Name)
	op = u.recorder.Record(op, func(op *history.Operation) {
		err := call(op)
		if u.saysNothing(op, err) {
			op.Listed = nil
			err = errkind.Unavailable.Errorf("it may not have reached the present bucket: %v", err)
		}
		if op.Outcome = history.Done; err == nil {
			return
		}
		op.Outcome, op.Error = history.Failed, err.Error()
		switch {
		case errors.Is(err, client.ErrUncertain) && op.Kind.Writes():
			op.Outcome = history.Uncertain
		case errors.Is(err, client.ErrCondition) && op.If != nil:
			op.Outcome = history.Refused
		case errors.Is(err, client.ErrNotFound) && op.Kind != history.Store && op.Kind != history.List:
			op.Outcome = history.Missing
		case errors.Is(err, client.ErrCondition) && op.Kind == history.Get: // replaced while it was read
		case errors.Is(err, client.ErrDenied) && u.mayBeDenied:
		case errors.Is(err, client.ErrUnavailable), ctx.Err() != nil && errors.Is(err, ctx.Err()):
		default:
			u.problem("%s was told what no fault of the run explains: %v", userParty(u.index), err)
		}
		if !op.Kind.Writes() {
			op.Value = history.Absent
		}
	})
	if op.Kind != history.List && (op.Outcome == history.Done || op.Outcome == history.Missing) {
		u.seen[op.Name] = op.Value
	}
	return op
}

func (u *user) versionOf(condition *history.Value) client.Version {
	if condition == nil || *condition == history.Absent {
		return ""
	}
	return u.values.lookUp(*condition).version
}

func (u *user) store(ctx context.Context, name string, condition *history.Value) {
	u.storeValue(ctx, name, u.values.draw(u.rng, u.in, name), condition)
}

func (u *user) storeValue(ctx context.Context, name string, value history.Value, condition *history.Value) history.Operation {
	var data io.Reader = bytes.NewReader(u.values.bytes(value))
	if !u.final && oneIn(u.rng, 4) { // a stream, which cannot be read again
		data = io.MultiReader(data, stall{ctx, u.drawStall()})
	}
	options := client.StoreOptions{
		IfAbsent: condition != nil && *condition == history.Absent, IfVersion: u.versionOf(condition), Metadata: metadataOf(value),
	}
	return u.record(ctx, history.Operation{Kind: history.Store, Name: name, If: condition, Value: value}, func(*history.Operation) error {
		stored, err := u.open().Store(ctx, name, data, options)
		if err != nil {
			return err
		}
		if described, err := u.values.identify(u.in, stored.Object); err != nil || described != value {
			u.problem("the store of value %d as %q was acknowledged as value %d (%v)", value, name, described, err)
		}
		return nil
	})
}

func (u *user) remove(ctx context.Context, name string, condition *history.Value) {
	u.record(ctx, history.Operation{Kind: history.Remove, Name: name, If: condition}, func(*history.Operation) error {
		return u.open().Remove(ctx, name, client.RemoveOptions{IfVersion: u.versionOf(condition)})
	})
}

func (u *user) stat(ctx context.Context, name string) {
	u.record(ctx, history.Operation{Kind: history.Stat, Name: name}, func(op *history.Operation) error {
		found, err := u.open().Stat(ctx, name)
		if err == nil {
			op.Value, err = u.values.identify(u.in, found)
		}
		return err
	})
}

var errWrongBytes = errors.New("its bytes are not those that were stored")

// get compares every byte that it is given, also before a failure.
func (u *user) get(ctx context.Context, name string) history.Operation {
	var (
		found   client.Object
		got     bytes.Buffer
		options client.GetOptions
		delay   time.Duration
	)
	if seen := u.seen[u.in.qualify(name)]; !u.final {
		if delay = u.drawStall(); seen != history.Absent && oneIn(u.rng, 4) {
			size := u.values.lookUp(seen).size + 1
			options.Offset, options.Length = int64(u.rng.IntN(size)), int64(u.rng.IntN(size))
		}
	}
	options.Found = func(o client.Object) {
		found = o
		_ = wait.Sleep(ctx, delay) // so that the version may be collected meanwhile
	}
	return u.record(ctx, history.Operation{Kind: history.Get, Name: name}, func(op *history.Operation) (wrong error) {
		_, err := u.open().Get(ctx, name, &got, options)
		if errors.Is(err, client.ErrInvalid) && options.Offset > 0 {
			return client.ErrUnavailable // the range was drawn for a longer value, and tells nothing of this one
		}
		if err != nil && got.Len() == 0 {
			return err
		}
		if op.Value, wrong = u.values.identify(u.in, found); wrong != nil {
			return wrong
		}
		want := u.values.bytes(op.Value)[options.Offset:]
		if options.Length > 0 {
			want = want[:min(int(options.Length), len(want))]
		}
		if !bytes.HasPrefix(want, got.Bytes()) || err == nil && got.Len() != len(want) {
			return fmt.Errorf("get %q, value %d: %w", name, op.Value, errWrongBytes)
		}
		return err
	})
}

func (u *user) list(ctx context.Context, prefix string, names []string) history.Operation {
	return u.record(ctx, history.Operation{Kind: history.List, Name: prefix}, func(op *history.Operation) error {
		listed, last := map[string]history.Value{}, ""
		for _, name := range names {
			listed[u.in.qualify(name)] = history.Absent
		}
		for o, err := range u.open().List(ctx, prefix) {
			if err != nil {
				return err
			}
			name := u.in.qualify(o.Name)
			if _, known := listed[name]; !known || o.Name <= last {
				return fmt.Errorf("the listing of %q has %q after %q", prefix, o.Name, last)
			}
			if listed[name], err = u.values.identify(u.in, o); err != nil {
				return err
			}
			last = o.Name
		}
		op.Listed = listed
		return nil
	})
}

// drawStall is now and then about as long as a lease or a grace period.
func (u *user) drawStall() time.Duration {
	if !oneIn(u.rng, 12) {
		return 0
	}
	return logUniform(u.rng, 10*time.Millisecond, 5*time.Second)
}

// A stall is the slow end of a stream.
type stall struct {
	ctx    context.Context
	length time.Duration
}

func (s stall) Read([]byte) (int, error) {
	if err := wait.Sleep(s.ctx, s.length); err != nil {
		return 0, err
	}
	return 0, io.EOF
}
