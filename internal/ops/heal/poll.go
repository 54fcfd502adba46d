package heal

import (
	"context"
	"hash/maphash"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A poll is every node's digests of some partitions. Its size does not depend
// on the number of objects, and it shows which partitions are worth a survey.
type poll struct {
	m       *cluster.Map
	bucket  *cluster.Bucket
	replies map[cluster.NodeName]*wire.DigestsReply
}

func takePoll(ctx context.Context, p *peers.Peers, bucket cluster.BucketID, partitions cluster.PartitionSet) (poll, error) {
	m, replies, failures, err := askAll(ctx, p, bucket, wire.Digests, &wire.DigestsRequest{Bucket: bucket, Partitions: partitions})
	if err != nil {
		return poll{}, err
	}
	if len(replies) == 0 {
		return poll{}, failures.Err("no node answered")
	}
	return poll{m, m.Bucket(bucket), replies}, nil
}

func (p poll) answers(node cluster.NodeName, partition cluster.Partition) bool {
	return p.replies[node] != nil && p.replies[node].Registers.Has(partition)
}

func (p poll) unreadable(among cluster.PartitionSet) cluster.PartitionSet {
	return records.Unreadable(p.m, p.bucket, among, p.answers)
}

// replicas returns the digests of those that answered, and whether all did.
func (p poll) replicas(partition cluster.Partition) (digests []format.Digest, all bool) {
	group := p.m.Group(p.bucket, partition)
	names := group.Names(len(group.Config) - 1)
	for _, node := range names {
		if p.answers(node, partition) {
			digests = append(digests, p.replies[node].Digests[partition])
		}
	}
	return digests, len(digests) == len(names)
}

// agreed reports whether all replicas have the same records, and the holders
// have just what those name. A partition with nothing in it agrees too.
func (p poll) agreed(partition cluster.Partition) bool {
	digests, all := p.replicas(partition)
	var held uint64
	for _, reply := range p.replies {
		held ^= reply.Digests[partition].Held
	}
	for _, d := range digests {
		if d.Registers != digests[0].Registers || d.Named != held || d.Damaged > 0 || !all && d.Records > 0 {
			return false
		}
	}
	return true
}

// most returns the highest of the replicas' counts.
func (p poll) most(partition cluster.Partition, count func(format.Digest) int64) (most int64) {
	digests, _ := p.replicas(partition)
	for _, d := range digests {
		most = max(most, count(d))
	}
	return most
}

// tally counts a partition that is agreed, or that cannot be read.
func (p poll) tally(partition cluster.Partition, readable bool) wire.Tally {
	// A node of an earlier release counts no uploads, so they are not subtracted for each replica.
	names := p.most(partition, func(d format.Digest) int64 { return d.Records })
	t := wire.Tally{
		Objects:     names - p.most(partition, func(d format.Digest) int64 { return d.Uploads.Alone }),
		Uploads:     p.most(partition, func(d format.Digest) int64 { return d.Uploads.Count }),
		UploadBytes: p.most(partition, func(d format.Digest) int64 { return d.Uploads.Bytes }),
		Margin:      p.bucket.Plan.ReadsSurvive(),
	}
	if t.Objects = max(t.Objects, 0); !readable {
		t.Lost, t.Margin = t.Objects, -1
	}
	return t
}

var fingerprintSeed = maphash.MakeSeed()

// fingerprint changes whenever anything that the poll shows of a partition does.
func (p poll) fingerprint(partition cluster.Partition) (sum uint64) {
	type shown struct {
		node    cluster.NodeName
		epoch   cluster.Epoch
		answers bool
		digest  format.Digest
	}
	for node, reply := range p.replies {
		sum ^= maphash.Comparable(fingerprintSeed, shown{node, p.m.Epoch, reply.Registers.Has(partition), reply.Digests[partition]})
	}
	return sum
}

// A Health is the state of one bucket's objects.
type Health struct {
	wire.Tally
	// Unreadable counts the partitions for which too few replicas answer.
	Unreadable int
	// Partial says that the context ended before all the troubled partitions had
	// been surveyed. The tally then has all objects, but not all their faults.
	Partial bool
}

// HealthOf tallies a bucket. Where all is well that takes one request to each node.
func HealthOf(ctx, surveying context.Context, p *peers.Peers, bucket cluster.BucketID) (h Health, err error) {
	all := cluster.AllPartitions()
	poll, err := takePoll(ctx, p, bucket, all)
	if err != nil {
		return h, err
	}
	unreadable := poll.unreadable(all)
	h.Unreadable = unreadable.Len()
	survey, expected := Survey{Bucket: bucket}, h.Tally
	for partition := range all.All() {
		readable := !unreadable.Has(partition)
		if readable && (!poll.agreed(partition) || poll.bucket.Migrating) {
			survey.Partitions.Add(partition)
		} else {
			h.Add(poll.tally(partition, readable))
		}
		expected.Add(poll.tally(partition, readable))
	}
	if survey.Partitions.Empty() {
		return h, nil
	}
	for f, err := range survey.Findings(surveying, p) {
		if err != nil {
			h.Add(wire.Tally{Objects: max(expected.Objects-h.Objects, 0), Margin: expected.Margin})
			h.Uploads, h.UploadBytes = max(h.Uploads, expected.Uploads), max(h.UploadBytes, expected.UploadBytes)
			h.Partial = true
			break
		}
		h.Add(f.Tally())
	}
	return h, context.Cause(ctx)
}
