package safety

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// maxBallotCount is the count that nodes accept at the epoch of their clocks; see docs/limits.md.
const maxBallotCount = 1 << 62

// An extremeClient may write one bucket, and sends it values at and past the limits. No
// answer to it is wrong. The run checks that the nodes and the other buckets are unharmed,
// and heal while its bucket is still there.
type extremeClient struct {
	peers  *peers.Peers
	bucket cluster.BucketID
	rng    *rand.Rand
}

// prepareExtreme makes the extreme client's bucket, and returns its task.
func (r *run) prepareExtreme(ctx context.Context) (task, error) {
	rng := stream(r.Seed, extremeStream, 0)
	goal, pl := drawGoal(rng, oneOf(rng, []plan.Scheme{plan.Disperse, plan.Disperse, plan.Share, plan.Replicate}), r.founded)
	r.notePlan(pl) // a node that has lost its disk needs this bucket's records too
	b, err := admin.CreateBucket(ctx, r.watcher, uncheckedBucket, goal)
	if err != nil {
		return nil, err
	}
	issuer := r.cluster.(rig.Credentials)
	credential, err := issuer.Issue(pki.Identity{Role: pki.Client, Name: "extreme", Grants: []pki.Grant{{Bucket: b.Name, Rights: pki.Write}}})
	if err != nil {
		return nil, err
	}
	p, err := issuer.PeersAs(ctx, userParty(0), credential)
	if err != nil {
		return nil, err
	}
	r.extreme = &b
	r.watcher.Go(r.dropExtremeIfItBlocks)
	return func(ctx context.Context) error {
		defer p.Close()
		r.injectExtremes(ctx, &extremeClient{peers: p, bucket: b.ID})
		return nil
	}, nil
}

func (r *run) injectExtremes(ctx context.Context, c *extremeClient) {
	for step := 0; ; step++ {
		c.rng = stream(r.Seed, extremeStream, step+1)
		if !r.sleepToBurst(c.rng, upTo(c.rng, time.Second)) {
			return
		}
		c.peers.Refresh(ctx, c.peers.Map())
		if c.peers.Map().Bucket(c.bucket) == nil {
			return
		}
		if !r.admit(FaultID(fmt.Sprint("x", step)), rig.Extreme) {
			continue
		}
		const stepTime = 2 * time.Second // so that one slow answer does not take the whole run
		ctx, cancel := context.WithTimeout(ctx, stepTime)
		what, send := c.draw()
		end := r.begin(rig.Extreme, what)
		send(ctx)
		end()
		cancel()
	}
}

// draw returns the next thing to send, and its description.
func (c *extremeClient) draw() (what string, send func(context.Context)) {
	name := oneOf(c.rng, []string{"a", "b", "c", strings.Repeat("\U0010ffff", format.MaxNameBytes/4)})
	key := format.Key{Bucket: c.bucket, Name: format.Name(name)}
	if oneIn(c.rng, 4) {
		return fmt.Sprintf("conversions of %.1q", name), func(ctx context.Context) { c.convertWildly(ctx, key) }
	}
	if oneIn(c.rng, 2) {
		drawn := make([]oddity, 1+c.rng.IntN(2))
		for i := range drawn {
			drawn[i] = oneOf(c.rng, oddities)
			what += ", " + drawn[i].what
		}
		return fmt.Sprintf("a record of %.1q%s", name, what), func(ctx context.Context) { c.writeOddRecord(ctx, key, drawn) }
	}
	requests, epoch := make([]request, 4), c.peers.Map().Epoch
	for i := range requests {
		requests[i] = c.drawRequest(key)
		what += " " + requests[i].path
	}
	if oneIn(c.rng, 8) {
		epoch = oneOf(c.rng, []cluster.Epoch{0, epoch + 1, math.MaxUint64})
	}
	nodes := slices.DeleteFunc(c.peers.Map().Names(), func(cluster.NodeName) bool { return oneIn(c.rng, 4) })
	return fmt.Sprintf("requests for %.1q:%s", name, what), func(ctx context.Context) {
		var sending sync.WaitGroup
		for _, node := range nodes {
			for _, req := range requests {
				sending.Go(func() { _ = req.send(ctx, c.peers, node, epoch) })
			}
		}
		sending.Wait()
	}
}

// ballot is mostly the highest that a node accepts, or close to it.
func (c *extremeClient) ballot() register.Ballot {
	highest := maxBallotCount + uint64(max(c.peers.Now().UnixMicro(), 0))
	return register.Ballot{
		Count:    oneOf(c.rng, []uint64{0, 1, maxBallotCount, highest, highest, highest, math.MaxInt64, math.MaxUint64}),
		Proposer: oneOf(c.rng, []uint64{0, 1, math.MaxUint64}),
	}
}

func (c *extremeClient) drawRequest(key format.Key) request {
	sizes := []int{math.MinInt, -1, 0, 1, wire.MaxFrameBytes - 1<<20, math.MaxInt}
	switch c.rng.IntN(10) {
	case 0, 1, 2:
		return newRequest(wire.Step, wire.StepRequest{Key: key, Request: c.drawStep()})
	case 3, 4:
		return newRequest(wire.Put, c.drawPut(key))
	case 5:
		return newRequest(wire.Fetch, wire.SpansRequest{Key: key, Spans: c.drawSpans(wire.MaxChunks), Bytes: int64(oneOf(c.rng, sizes))})
	case 6:
		return newRequest(wire.Verify, wire.SpansRequest{Key: key, Spans: c.drawSpans(wire.MaxChunks)})
	case 7:
		return newRequest(wire.RepairSeat, wire.RepairSeatRequest{Key: key, Spans: c.drawSpans(math.MaxUint32), Avoid: sizes})
	case 8:
		edge := bytes.Repeat([]byte{0xff}, oneOf(c.rng, []int{0, 1, 2 * format.MaxNameBytes}))
		all := cluster.AllPartitions()
		return newRequest(wire.Scan, format.Query{
			Bucket: key.Bucket, Prefix: edge, After: edge[:len(edge)/2], Limit: oneOf(c.rng, sizes),
			Registers: all, Holdings: all, Bodies: true, Distrusted: oneIn(c.rng, 2),
		})
	default:
		return oneOf(c.rng, []request{newRequest(wire.Settle, key), newRequest(wire.Repaired, wire.RepairedRequest{Bucket: key.Bucket})})
	}
}

// drawStep returns a step out of turn, whose value is a tombstone.
func (c *extremeClient) drawStep() register.Request {
	step := register.Request{
		Op:     oneOf(c.rng, []register.Op{register.Prepare, register.Accept, register.Mark, register.Learn}),
		Ballot: c.ballot(),
	}
	if oneIn(c.rng, 2) {
		step.Value.Fence = c.ballot()
		step.Value.Horizon = c.ballot()
		step.Value.Recent = slices.Repeat([]register.Ballot{c.ballot()}, oneOf(c.rng, []int{0, 1, register.MaxRecent}))
		step.Value.Body = make([]byte, c.rng.IntN(2))
	}
	return step
}

// drawSpans returns spans of a few holdings, which may overlap.
func (c *extremeClient) drawSpans(maxCount uint32) []format.Span {
	spans := make([]format.Span, c.rng.IntN(4))
	for i := range spans {
		count := oneOf(c.rng, []uint32{0, 1, 2, maxCount})
		spans[i] = format.Span{
			Holding: format.Holding{Kind: oneOf(c.rng, []format.Kind{format.Piece, format.Subshares}), Seat: oneOf(c.rng, []uint8{0, math.MaxUint8})},
			First:   oneOf(c.rng, []uint32{0, 0, 1, math.MaxInt32, math.MaxUint32 - count}),
			Count:   count,
		}
	}
	return spans
}

// drawPut returns chunks with good checksums that no record names.
func (c *extremeClient) drawPut(key format.Key) wire.PutRequest {
	const maxCount = 8 // the run has to stay cheap, and the disks far from full
	put := wire.PutRequest{Key: key, Lease: c.ballot(), Spans: c.drawSpans(maxCount)}
	for _, span := range put.Spans {
		for i := range span.Count {
			chunk := make([]byte, format.ChecksumBytes+oneOf(c.rng, []int{0, 0, 1, 16 << 10}))
			span.Holding.Stamp(key, span.First+i, chunk)
			put.Chunks = append(put.Chunks, chunk)
		}
	}
	return put
}

// writeOddRecord stores an object, changes its record, and asks for a repair of each seat
// and a resharing.
func (c *extremeClient) writeOddRecord(ctx context.Context, key format.Key, drawn []oddity) {
	data := make([]byte, oneOf(c.rng, []int{0, 1, 5000}))
	if _, err := objects.Store(ctx, c.peers, key, bytes.NewReader(data), objects.StoreOptions{}); err != nil {
		return
	}
	var odd *format.Version
	_, _ = records.Write(ctx, c.peers, key, func(now records.Snapshot) (*register.Content, error) {
		if now.Record.Current == nil {
			return nil, nil
		}
		odd = now.Record.Current.Clone()
		record := format.Record{Current: odd}
		for _, o := range drawn {
			o.apply(c, &record)
		}
		return record.Content(now.Value.Body), nil
	})
	if odd != nil && len(odd.Holders) > 0 {
		repair := &wire.RepairSeatRequest{Key: key, Version: odd.ID, Spans: c.drawSpans(wire.MaxChunks), Avoid: []int{-1, math.MaxInt}}
		for _, part := range odd.Parts[:min(len(odd.Parts), 1)] {
			piece := format.Holding{Kind: format.Piece, ID: part.Upload}
			repair.Spans = append(repair.Spans, format.Span{Holding: piece, First: oneOf(c.rng, []uint32{0, math.MaxUint32 - 1}), Count: 1})
		}
		_, _ = peers.Call(ctx, c.peers, odd.Holders[0], wire.RepairSeat, c.peers.Map().Epoch, repair)
		_, _ = objects.Convert(ctx, c.peers, key, odd, objects.InPlace(odd))
	}
}

// dropExtremeIfItBlocks does what is left to the admin, until the context ends. With an object
// that cannot be moved or rebuilt, a writer can hold up the moving of seats, and also a
// refill of its own bucket, for which the next new disk then waits.
func (r *run) dropExtremeIfItBlocks(ctx context.Context) {
	const interval = 3 * time.Second // seats that can move have mostly done so by then
	blockedBefore := false
	for wait.Sleep(ctx, interval) == nil {
		r.watcher.Refresh(ctx, r.watcher.Map())
		m := r.watcher.Map()
		if m.Bucket(r.extreme.ID) == nil {
			return
		}
		movesSeats := m.Moving() && m.Previous == nil
		blocked := movesSeats || len(m.NodesAtStage(r.extreme.ID, cluster.Waiting)) > 0
		if blocked && blockedBefore {
			_ = r.dropExtreme(ctx) // the next round tries again
		}
		blockedBefore = blocked
	}
}

// dropExtreme takes the extreme client's bucket out of the map, with all that is in it.
func (r *run) dropExtreme(ctx context.Context) error {
	return r.watcher.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) {
		if m.BucketNamed(uncheckedBucket) == nil {
			return nil, nil
		}
		next := m.Next()
		next.Buckets = checkedBuckets(next)
		return next, nil
	})
}

// droppedBuckets goes by the map, as a drop that has failed may have taken effect.
func (r *run) droppedBuckets() int {
	if r.extreme != nil && r.watcher.Map().Bucket(r.extreme.ID) == nil {
		return 1
	}
	return 0
}

// checkBallotsStayedLow checks that no extreme ballot has spread to another bucket,
// through a node that had to outbid it.
func (r *run) checkBallotsStayedLow(ctx context.Context) {
	if r.extreme == nil {
		return
	}
	m := r.watcher.Map()
	for _, b := range checkedBuckets(m) {
		query := &format.Query{Bucket: b.ID, Registers: cluster.AllPartitions(), Holdings: cluster.AllPartitions()}
		for i, answer := range peers.AskAll(ctx, r.watcher, operationTime, m.Names(), wire.Scan, m.Epoch, query) {
			if answer.Err != nil {
				continue
			}
			if highest := highestBallot(answer.Reply.Page); highest.Count >= maxBallotCount {
				r.problem("the extreme ballot %s has spread to bucket %s on %s", highest, b.Name, m.Names()[i])
			}
		}
	}
}

func highestBallot(page format.Page) (highest register.Ballot) {
	for _, floor := range page.Floors {
		highest = register.Max(highest, floor)
	}
	for _, entry := range page.Entries {
		highest = register.Max(highest, entry.State.Ceiling())
		for _, held := range entry.Holdings {
			highest = register.Max(highest, held.Lease)
		}
	}
	return highest
}
