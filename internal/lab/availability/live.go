package availability

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
)

// atOnce bounds the operations that are under way together.
const atOnce = 16

// Live is the subject that runs the real code. Its nodes must do no background
// repair. One client lives through all the patterns, and is never told which
// nodes are down.
type Live struct {
	cluster rig.Live
	nodes   []cluster.NodeName
	client  *client.Client
	peers   *peers.Peers
	down    Set
	probes  []func(context.Context) error

	mu    sync.Mutex
	later []func(context.Context) error // the audit's checks
}

// Connect returns the subject for a cluster whose nodes are all up.
func Connect(ctx context.Context, c rig.Live) (*Live, error) {
	p, err := c.Peers(ctx, "repairer")
	if err != nil {
		return nil, err
	}
	opened, err := c.Client(ctx, "client")
	if err != nil {
		p.Close()
		return nil, err
	}
	return &Live{cluster: c, nodes: c.Nodes(), client: opened, peers: p}, nil
}

// Close closes the connections, and leaves the cluster as it is.
func (l *Live) Close() {
	_ = l.client.Close() // it never fails
	l.peers.Close()
}

// Try kills and starts the nodes that differ from the last pattern. It waits for
// nothing more than that they listen: a node that is up must serve.
func (l *Live) Try(ctx context.Context, down Set, outcomes []error) error {
	if err := l.fail(ctx, down); err != nil {
		return err
	}
	return each(ctx, l.probes, outcomes)
}

// TryZone kills the nodes of a zone.
func (l *Live) TryZone(ctx context.Context, zone cluster.Zone, outcomes []error) error {
	var down Set
	for i, name := range l.nodes {
		if l.peers.Map().Node(name).Zone == zone {
			down |= SetOf(i)
		}
	}
	return l.Try(ctx, down, outcomes)
}

func (l *Live) fail(ctx context.Context, down Set) error {
	var changes errgroup.Group
	for node := range (down ^ l.down).All() {
		verb, change := "start", l.cluster.Start
		if down.Has(node) {
			verb, change = "kill", l.cluster.Kill
		}
		changes.Go(func() error {
			if err := change(ctx, l.nodes[node]); err != nil {
				return fmt.Errorf("%s %s: %w", verb, l.nodes[node], err)
			}
			return nil
		})
	}
	l.down = down
	return changes.Wait()
}

// each runs the steps, some at a time, and notes how each ended.
func each(ctx context.Context, steps []func(context.Context) error, outcomes []error) error {
	var group errgroup.Group
	group.SetLimit(atOnce)
	for i, step := range steps {
		group.Go(func() error {
			if ctx.Err() == nil {
				outcomes[i] = step(ctx)
			}
			return nil
		})
	}
	_ = group.Wait() // nothing returns an error
	return context.Cause(ctx)
}

func (l *Live) checkLater(check func(context.Context) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.later = append(l.later, check)
}

// Audit reads back every acknowledged write and every repaired seat, and looks
// for every write that failed.
func (l *Live) Audit(ctx context.Context) ([]error, error) {
	if err := l.fail(ctx, 0); err != nil {
		return nil, err
	}
	faults := make([]error, len(l.later))
	if err := each(ctx, l.later, faults); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(faults, func(err error) bool { return err == nil }), nil
}

var errWrongBytes = errors.New("it returned other bytes than were stored")

func (l *Live) read(ctx context.Context, b *cluster.Bucket, name format.Name) error {
	var got bytes.Buffer
	_, err := l.client.Bucket(string(b.Name)).Get(ctx, string(name), &got, client.GetOptions{})
	if err == nil && !bytes.Equal(got.Bytes(), valueOf(name)) {
		return errWrongBytes
	}
	return err
}

func (l *Live) store(ctx context.Context, b *cluster.Bucket, name format.Name) (client.Stored, error) {
	return l.client.Bucket(string(b.Name)).Store(ctx, string(name), bytes.NewReader(valueOf(name)), client.StoreOptions{})
}

func (l *Live) write(ctx context.Context, b *cluster.Bucket, name format.Name) error {
	_, refusal := l.store(ctx, b, name)
	l.checkLater(func(ctx context.Context) error {
		switch err := l.read(ctx, b, name); {
		case refusal == nil && err != nil:
			return fmt.Errorf("the write of %q was acknowledged, and with every node up: %w", name, err)
		case errors.Is(refusal, errkind.Unavailable) && err == nil:
			return fmt.Errorf("the write of %q failed as if nothing had changed, and the object is there", name)
		case errors.Is(refusal, errkind.Unavailable) && !errors.Is(err, errkind.NotFound):
			return fmt.Errorf("the write of %q failed, and with every node up: %w", name, err)
		}
		return nil
	})
	return refusal
}

// repair has the holder repair the next short object's seat, and uses the object
// up if it does.
func (l *Live) repair(ctx context.Context, pool *repairPool) error {
	if len(pool.objects) == 0 {
		return errors.New("more repairs have succeeded than there were patterns with the holder up")
	}
	short, seat := pool.objects[0], pool.seat
	repaired, err := heal.RepairSeat(ctx, l.peers, short.key, short.version, seat, short.version.Holders[seat], nil)
	if _, exists := short.version.Sharing().RepairSet(seat, nil, nil); errors.Is(err, errkind.Damaged) && (!exists || short.version.M == len(short.version.Holders)) {
		return errkind.Unavailable.Wrap(err) // the plan has no way to repair it, whoever is up
	}
	if err != nil {
		return err
	}
	if pool.objects = pool.objects[1:]; repaired.Bytes == 0 {
		return errors.New("the seat was whole already, so something else has repaired it")
	}
	l.checkLater(func(ctx context.Context) error {
		if err := l.readThrough(ctx, short, seat); err != nil {
			return fmt.Errorf("seat %d of %q was repaired, and a read that depends on it: %w", seat, short.key.Name, err)
		}
		return nil
	})
	return nil
}
