package safety

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
)

// soloParty is the client that works while a fault comes alone.
const soloParty rig.Party = "solo"

// soloPrefix begins its names, which are in no history and are removed afterwards.
const soloPrefix = "solo/"

// injectSoloFaults runs when the time is up and every other fault has been lifted. Some
// promises hold only while one fault is all that is wrong, so it brings each such fault to a
// healthy cluster, alone, and checks them.
func (r *run) injectSoloFaults(ctx context.Context) error {
	const seedsPerFault = 8
	for step, solo := range []struct {
		fault       rig.Fault
		inject      func(context.Context, *rand.Rand, *client.Bucket)
		makesBucket bool
	}{
		{fault: rig.Unresponsive, inject: r.checkSeatsLeave},
		{fault: rig.SlowLink, inject: r.checkSlowLinkFailsNothing},
		{fault: rig.FullDisk, inject: r.checkSeatLeavesFullNode, makesBucket: true},
		{fault: rig.Wipe, inject: r.checkRepairBesideLostUpload, makesBucket: true},
		{fault: rig.Remove, inject: r.checkRemovalPassesUpload, makesBucket: true},
	} {
		if !r.drawsCostly(solo.fault, seedsPerFault) || solo.makesBucket && !slices.Contains(r.Faults, rig.Buckets) {
			continue
		}
		<-r.active.Done()
		if !r.admit(FaultID("solo-"+solo.fault), solo.fault) {
			continue
		}
		// A revocation may still have a node cut off, which a healthy cluster does not show.
		resume, ok := r.pauseTransient(ctx)
		if !ok {
			return nil
		}
		resume()
		if r.awaitHealth(ctx, true) != nil {
			return nil // the end of the run reports that
		}
		c, err := r.cluster.Client(ctx, soloParty)
		if err != nil {
			r.problem("no client can connect to a healthy cluster: %v", err)
			return nil
		}
		b := c.Bucket(client.DefaultBucket)
		solo.inject(ctx, stream(r.Seed, soloStream, step), b)
		r.removeSoloObjects(ctx, b)
		_ = c.Close() // it never fails
	}
	return nil
}

// restartAll restarts every node, and reports whether the cluster gets healthy again. If
// it does not, the end of the run says so.
func (r *run) restartAll(ctx context.Context, rng *rand.Rand) bool {
	nothing := func([]cluster.NodeName) error { return nil }
	return r.restartAfter(ctx, rng, r.cluster.Nodes(), nothing) == nil && r.awaitHealth(ctx, true) == nil
}

func (r *run) removeSoloObjects(ctx context.Context, b *client.Bucket) {
	for o, err := range b.List(ctx, soloPrefix) {
		if err == nil {
			err = b.Remove(ctx, o.Name, client.RemoveOptions{})
		}
		if err != nil {
			r.problem("an object cannot be removed although no fault lasts: %v", err)
			return
		}
	}
}
