package heal

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

const (
	namesPerPage    = 512
	maxParallel     = 16  // the objects that are looked at or worked on together
	maxVerifyChunks = 256 // the chunks that one request has a holder reread
)

// A Survey looks at what every node has under some names.
type Survey struct {
	Bucket     cluster.BucketID
	Prefix     string
	Partitions cluster.PartitionSet
	// Deep has the holders reread every chunk. Otherwise damage shows only once
	// a read or the scrubber has come upon it.
	Deep bool
	// Without lists nodes to take as down, to see what stopping them would do.
	Without []cluster.NodeName

	limit int
	// between is called after each page but the last, with the time that it took.
	between func(time.Duration)
}

// Findings yields one for each name that any node has anything under, in byte
// order. It ends with an error if too few replicas answer for a partition.
func (s Survey) Findings(ctx context.Context, p *peers.Peers) iter.Seq2[*Finding, error] {
	return func(yield func(*Finding, error) bool) {
		q := format.Query{Bucket: s.Bucket, Prefix: []byte(s.Prefix), Limit: namesPerPage, Registers: s.Partitions, Holdings: s.Partitions}
		if s.limit > 0 {
			q.Limit = s.limit
		}
		for {
			began := time.Now()
			batch, err := s.page(ctx, p, q)
			if err != nil {
				yield(nil, err)
				return
			}
			findings := make([]*Finding, len(batch.Rows))
			waiting := waitingNodes(batch)
			forEachParallel(len(batch.Rows), func(i int) {
				findings[i] = s.assess(ctx, p, batch, batch.Rows[i])
				findings[i].waiting = waiting
			})
			if ctx.Err() != nil {
				yield(nil, context.Cause(ctx))
				return
			}
			for _, f := range findings {
				if !yield(f, nil) {
					return
				}
			}
			if q.After = batch.Through; q.After == nil {
				return
			}
			if s.between != nil {
				s.between(time.Since(began))
			}
		}
	}
}

// FindingOf returns the finding of one name.
func FindingOf(ctx context.Context, p *peers.Peers, key format.Key, deep bool) (*Finding, error) {
	s := Survey{Bucket: key.Bucket, Prefix: string(key.Name), Deep: deep, limit: 1}
	s.Partitions.Add(key.Name.Partition())
	for f, err := range s.Findings(ctx, p) {
		if err != nil || f.Key == key {
			return f, err
		}
		break
	}
	return &Finding{Key: key}, nil
}

// forEachParallel calls do for 0 to n − 1, some at a time and in that order.
func forEachParallel(n int, do func(i int)) {
	var group errgroup.Group
	group.SetLimit(maxParallel)
	for i := range n {
		group.Go(func() error {
			do(i)
			return nil
		})
	}
	_ = group.Wait() // nothing returns an error
}

// askAll asks every node under one map, and again if that turns out to be old.
func askAll[Req, Reply any](ctx context.Context, p *peers.Peers, bucket cluster.BucketID, route wire.Route[Req, Reply], req *Req) (*cluster.Map, map[cluster.NodeName]*Reply, peers.Failures, error) {
	for {
		m := p.Map()
		if m.Bucket(bucket) == nil {
			return nil, nil, nil, errkind.NotFound.Errorf("the bucket has been removed; see strew bucket ls")
		}
		var failures peers.Failures
		nodes, replies := m.Names(), map[cluster.NodeName]*Reply{}
		for i, answer := range peers.AskAll(ctx, p, p.Timing.IdleTimeout, nodes, route, m.Epoch, req) {
			if answer.Err != nil {
				failures.Add(nodes[i], answer.Err)
			} else {
				replies[nodes[i]] = answer.Reply
			}
		}
		if ctx.Err() != nil || p.Map() == m {
			return m, replies, failures, context.Cause(ctx)
		}
	}
}

func (s Survey) page(ctx context.Context, p *peers.Peers, q format.Query) (*records.MergedPage, error) {
	m, replies, failures, err := askAll(ctx, p, q.Bucket, wire.Scan, &q)
	if err != nil {
		return nil, err
	}
	for _, node := range s.Without {
		delete(replies, node)
		failures.Add(node, wire.ErrSilent)
	}
	batch := records.Merge(m, m.Bucket(q.Bucket), replies)
	if short := records.Unreadable(m, batch.Bucket, q.Registers, batch.Answers); !short.Empty() {
		return nil, failures.Err(records.Shortfall(short))
	}
	return batch, nil
}

func waitingNodes(batch *records.MergedPage) (nodes []cluster.NodeName) {
	for node, reply := range batch.Replies {
		if reply.Page.Waiting {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

func (s Survey) assess(ctx context.Context, p *peers.Peers, batch *records.MergedPage, row records.Row) *Finding {
	f := &Finding{Key: format.Key{Bucket: s.Bucket, Name: row.Name}}
	if f.Snapshot, f.Err = batch.Resolve(ctx, p, row); f.Err != nil {
		f.Margin, f.Lost = -1, errors.Is(f.Err, errkind.Damaged)
		return f
	}
	f.assessReplicas(batch, row)
	recordMargin := f.Margin
	for _, v := range f.Record.Versions() {
		stock := inventoryOf(batch, row, v)
		if s.Deep {
			stock.verify(ctx, p, batch.Map.Epoch, f.Key)
		}
		for _, in := range v.Incoming {
			f.noteLacking(row.Entries[in.Node], v, in)
		}
		judged := f.assessSeats(stock)
		judged.margin = min(judged.margin, recordMargin)
		if !f.IsUpload(v) {
			f.Margin, f.Lost = judged.margin, judged.lost
			continue
		}
		if f.uploads == nil {
			f.uploads = map[format.ID]versionHealth{}
		}
		f.uploads[v.ID] = judged
	}
	for _, s := range f.Seats {
		f.noteLacking(row.Entries[s.Holder()], s.Version, format.Placement{Seat: s.Seat, Node: s.Holder()})
	}
	f.assessStrays(row)
	return f
}

// verify replaces the holders' counts by what they find on rereading.
func (s inventory) verify(ctx context.Context, p *peers.Peers, epoch cluster.Epoch, key format.Key) {
	var holders sync.WaitGroup
	for seat, node := range s.v.Holders {
		if s.down[seat] {
			continue
		}
		holders.Go(func() {
			whole := slices.DeleteFunc(s.v.Seat(seat), func(span format.Span) bool { return s.gaps[seat][span.Holding].all })
			for _, span := range whole {
				delete(s.gaps[seat], span.Holding)
			}
			for spans := range format.SplitSpans(whole, maxVerifyChunks) {
				req := &wire.SpansRequest{Key: key, Spans: spans}
				reply, err := peers.CallWithin(ctx, p, 3*p.Timing.IdleTimeout, node, wire.Verify, epoch, req)
				if err != nil {
					s.down[seat] = true
					return
				}
				for _, position := range reply.Bad {
					if h, index, ok := locate(spans, position); ok {
						s.note(h, gap{chunks: append(s.gaps[seat][h].chunks, index)})
					}
				}
			}
		})
	}
	holders.Wait()
}

// locate returns the chunk at a position among those of the spans.
func locate(spans []format.Span, position uint32) (format.Holding, uint32, bool) {
	for _, span := range spans {
		if position < span.Count {
			return span.Holding, span.First + position, true
		}
		position -= span.Count
	}
	return format.Holding{}, 0, false
}
