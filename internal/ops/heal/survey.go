package heal

import (
	"context"
	"iter"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// namesPerPage bounds the names that one request asks a node for.
const namesPerPage = 512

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

	pageLimit int // in place of namesPerPage, if it is set
	// betweenPages is called after each page but the last, with the time that it took.
	betweenPages func(time.Duration)
}

// Findings yields a finding for each name that any node has anything under, in
// byte order. It ends with an error if too few replicas answer for a partition.
func (s Survey) Findings(ctx context.Context, p *peers.Peers) iter.Seq2[*Finding, error] {
	return func(yield func(*Finding, error) bool) {
		q := format.Query{Bucket: s.Bucket, Prefix: []byte(s.Prefix), Limit: namesPerPage, Registers: s.Partitions, Holdings: s.Partitions}
		if s.pageLimit > 0 {
			q.Limit = s.pageLimit
		}
		for {
			began := time.Now()
			page, err := s.readPage(ctx, p, q)
			if err != nil {
				yield(nil, err)
				return
			}
			findings := make([]*Finding, len(page.Rows))
			waiting := nodesWaitingForDisk(page)
			forEachParallel(len(page.Rows), func(i int) {
				findings[i] = s.assess(ctx, p, page, page.Rows[i])
				findings[i].waitingForDisk = waiting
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
			if page.Through == nil {
				return
			}
			q.After = page.Through
			if s.betweenPages != nil {
				s.betweenPages(time.Since(began))
			}
		}
	}
}

// FindingOf returns the finding of one name, which is empty if no node has anything under it.
func FindingOf(ctx context.Context, p *peers.Peers, key format.Key, deep bool) (*Finding, error) {
	s := Survey{Bucket: key.Bucket, Prefix: string(key.Name), Deep: deep, pageLimit: 1}
	s.Partitions.Add(key.Name.Partition())
	for f, err := range s.Findings(ctx, p) {
		if err != nil || f.Key == key {
			return f, err
		}
		break // the name would have come first among those with this prefix
	}
	return &Finding{Key: key}, nil
}

// readPage merges one page from every node that answers.
func (s Survey) readPage(ctx context.Context, p *peers.Peers, q format.Query) (*records.MergedPage, error) {
	m, replies, failures, err := askAll(ctx, p, q.Bucket, wire.Scan, &q)
	if err != nil {
		return nil, err
	}
	for _, node := range s.Without {
		delete(replies, node)
		failures.Add(node, wire.ErrSilent)
	}
	page := records.Merge(m, m.Bucket(q.Bucket), replies)
	if short := records.Unreadable(m, page.Bucket, q.Registers, page.Answers); !short.Empty() {
		return nil, failures.Err(records.Shortfall(short))
	}
	return page, nil
}

func nodesWaitingForDisk(page *records.MergedPage) (nodes []cluster.NodeName) {
	for node, reply := range page.Replies {
		if reply.Page.Waiting {
			nodes = append(nodes, node)
		}
	}
	return nodes
}
