package safety

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// The checks in this file leave an unfinished upload in a state that the clients' own uploads
// hardly ever reach, and then bring one fault. Each has a bucket of its own, so that it can
// choose the plans.

const (
	leftUploadBucket cluster.BucketName = "left-upload"
	leftUploadName   format.Name        = "left"
)

// A leftUpload is an upload that nobody completes, alone in its bucket.
type leftUpload struct {
	*multipart.Upload
	key format.Key
}

// dispersing pins an erasure code, with the smallest quorums that survive the loss of a node.
func dispersing(m, n int) plan.Goal {
	return plan.Goal{Scheme: plan.Disperse, M: m, N: n, Threshold: 2, Replicas: 3, ReadQuorum: 2}
}

// withLeftUpload makes the bucket, begins the upload, runs a check, and removes them again.
func (r *run) withLeftUpload(ctx context.Context, goal plan.Goal, check func(leftUpload) error) {
	b, err := admin.CreateBucket(ctx, r.watcher, leftUploadBucket, goal)
	if errors.Is(err, errkind.Condition) {
		return // a new disk is still being refilled, and the plan would not survive its loss
	}
	key := format.Key{Bucket: b.ID, Name: leftUploadName}
	var up *multipart.Upload
	if err == nil {
		up, err = r.beginLeftUpload(ctx, key)
	}
	if err == nil {
		err = check(leftUpload{up, key})
	}
	if err == nil {
		err = r.removeLeftUpload(ctx, key)
	}
	if err != nil {
		r.problem("with an upload left unfinished, %v", err)
	}
}

func (r *run) beginLeftUpload(ctx context.Context, key format.Key) (*multipart.Upload, error) {
	if err := rig.AwaitReady(ctx, r.cluster); err != nil {
		return nil, err
	}
	uploader := multipart.New(r.watcher)
	id, err := uploader.Begin(ctx, key, nil)
	if err != nil {
		return nil, fmt.Errorf("it could not begin: %w", err)
	}
	return uploader.Open(ctx, key, id)
}

func (up leftUpload) addPart(ctx context.Context) error {
	if _, err := up.Add(ctx, 1, strings.NewReader("the only part"), func() []byte { return nil }); err != nil {
		return fmt.Errorf("a part could not be added: %w", err)
	}
	return nil
}

// forbidRecoding makes the upload one of the first release's, which keeps its plan.
func (r *run) forbidRecoding(ctx context.Context, up leftUpload) error {
	_, err := records.Write(ctx, r.watcher, up.key, func(now records.Snapshot) (*register.Content, error) {
		for _, v := range now.Record.Pending {
			v.Recodable = false
		}
		return now.Record.Content(now.Value.Body), nil
	})
	return err
}

// leaveBehind gives the upload a part, and then its bucket another plan.
func (r *run) leaveBehind(ctx context.Context, up leftUpload, goal plan.Goal) error {
	if err := up.addPart(ctx); err != nil {
		return err
	}
	if _, err := admin.SetBucket(ctx, r.watcher, leftUploadBucket, goal); err != nil {
		return err
	}
	_, err := admin.Migrate(ctx, r.watcher, leftUploadBucket, admin.Watcher{}, heal.Migration{})
	return err
}

func (r *run) removeLeftUpload(ctx context.Context, key format.Key) error {
	// The stewards may still be changing the record.
	return eventually(ctx, func() error {
		f, err := heal.FindingOf(ctx, r.watcher, key, false)
		if err != nil {
			return err
		}
		if err := r.emptyName(ctx, multipart.New(r.watcher), f); err != nil {
			return err
		}
		return admin.RemoveBucket(ctx, r.watcher, leftUploadBucket)
	})
}

// checkRepairBesideLostUpload wipes a node that an upload cannot do without, and wants
// the object of the same name repaired all the same.
func (r *run) checkRepairBesideLostUpload(ctx context.Context, _ *rand.Rand, _ *client.Bucket) {
	if losses, _ := r.tolerableLosses(); losses == 0 {
		return
	}
	// With seats on most nodes, the upload and the object have a holder in common.
	seats := max(minNodes, len(r.watcher.Map().Active())/2+1)
	r.withLeftUpload(ctx, dispersing(seats, seats), func(up leftUpload) error {
		if err := r.forbidRecoding(ctx, up); err != nil {
			return err
		}
		if err := r.leaveBehind(ctx, up, dispersing(seats-1, seats)); err != nil {
			return err
		}
		if _, err := objects.Store(ctx, r.watcher, up.key, strings.NewReader("an object to repair"), objects.StoreOptions{}); err != nil {
			return err
		}
		if err := r.awaitHealth(ctx, true); err != nil {
			return err
		}
		f, err := heal.FindingOf(ctx, r.watcher, up.key, false)
		if err != nil {
			return err
		}
		holders := f.Record.Current.Holders
		common := slices.IndexFunc(holders, func(n cluster.NodeName) bool { return slices.Contains(up.Version.Holders, n) })
		r.begin(rig.Wipe, fmt.Sprintf("%s, which loses an upload", holders[common]))()
		if err := r.cluster.Wipe(ctx, holders[common]); err != nil {
			return err
		}
		if err := r.awaitHealth(ctx, true); err != nil {
			return fmt.Errorf("a wipe has not healed: %w", err)
		}
		return nil
	})
}

// checkSeatLeavesFullNode fills a holder's disk before the upload's part arrives, and wants
// its seat to move to a spare while the disk stays full.
func (r *run) checkSeatLeavesFullNode(ctx context.Context, rng *rand.Rand, _ *client.Bucket) {
	const (
		seats = 3
		// In so little room a store refuses new data, but still writes records.
		roomBytes = 8 << 20
	)
	if len(r.watcher.Map().Active()) <= seats {
		return
	}
	r.withLeftUpload(ctx, dispersing(seats-1, seats), func(up leftUpload) error {
		node := oneOf(rng, up.Version.Holders)
		defer r.begin(rig.FullDisk, fmt.Sprintf("%s, during an upload", node))()
		leave, free := r.cluster.(rig.Disks).ShareDisk(node)
		defer free()
		leave(roomBytes)
		if err := up.addPart(ctx); err != nil {
			return err
		}
		limited, cancel := context.WithTimeout(ctx, seatsLeaveTime)
		defer cancel()
		return eventually(limited, func() error {
			f, err := heal.FindingOf(limited, r.watcher, up.key, false)
			if err == nil && !f.Healthy() {
				err = fmt.Errorf("%s is full and a spare has room, but it has %s", node, describeDamage(f))
			}
			return err
		})
	})
}

// checkRemovalPassesUpload removes a node while an upload has a seat on every node, and
// wants the change to end.
func (r *run) checkRemovalPassesUpload(ctx context.Context, rng *rand.Rand, _ *client.Bucket) {
	hasSpare := func(m *cluster.Map) bool { return len(m.Active()) > nodesNeeded(m) }
	if m := r.watcher.Map(); !hasSpare(m) && slices.Contains(r.Faults, rig.Add) {
		if _, err := r.changeRoster(ctx, rng, rig.Add, m); err != nil {
			r.problem("a node cannot be added although no fault lasts: %v", err)
			return
		}
	}
	if !hasSpare(r.watcher.Map()) {
		return
	}
	nodes := activeNames(r.watcher.Map())
	r.withLeftUpload(ctx, dispersing(2, len(nodes)), func(up leftUpload) error {
		if err := r.leaveBehind(ctx, up, dispersing(2, minNodes)); err != nil {
			return err
		}
		node := oneOf(rng, nodes)
		what := fmt.Sprintf("%s, with an upload on every node", node)
		defer r.begin(rig.Remove, what)()
		return r.retryAdmin(ctx, rng, fmt.Sprint(rig.Remove, " ", what), func(ctx context.Context, p *peers.Peers) error {
			if p.Map().IsActive(node) {
				change := admin.RosterChange{Remove: []cluster.NodeName{node}}
				if _, err := change.Begin(ctx, p); err != nil {
					return err
				}
			}
			return admin.AwaitChange(ctx, p, admin.Watcher{})
		})
	})
}
