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

// replicas returns the digests of the replicas that answered, and whether all did. While
// a partition changes nodes, its old group is the one that counts.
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

// agreed reports whether all replicas have the same records, and the holders have just
// the holdings that those name. A partition without records needs no answer from all.
func (p poll) agreed(partition cluster.Partition) bool {
	digests, all := p.replicas(partition)
	var held uint64
	for _, reply := range p.replies {
		held ^= reply.Digests[partition].Held
	}
	for _, d := range digests {
		replicasDiffer := d.Registers != digests[0].Registers
		holdingsDiffer := d.Named != held
		copiesMissing := d.Damaged > 0 || (!all && d.Records > 0)
		if replicasDiffer || holdingsDiffer || copiesMissing {
			return false
		}
	}
	return true
}

// maxCount returns the highest of the replicas' counts.
func (p poll) maxCount(partition cluster.Partition, count func(format.Digest) int64) (highest int64) {
	digests, _ := p.replicas(partition)
	for _, d := range digests {
		highest = max(highest, count(d))
	}
	return highest
}

// tally counts a partition from its digests alone. All of its objects count as healthy
// if it is readable, and otherwise as lost.
func (p poll) tally(partition cluster.Partition, readable bool) wire.Tally {
	// A node of an earlier release counts no uploads. So the maxima are taken first, and
	// the names that have only uploads are subtracted afterwards.
	names := p.maxCount(partition, func(d format.Digest) int64 { return d.Records })
	onlyUploads := p.maxCount(partition, func(d format.Digest) int64 { return d.Uploads.Alone })
	t := wire.Tally{
		Objects:     max(names-onlyUploads, 0),
		Uploads:     p.maxCount(partition, func(d format.Digest) int64 { return d.Uploads.Count }),
		UploadBytes: p.maxCount(partition, func(d format.Digest) int64 { return d.Uploads.Bytes }),
		Margin:      p.bucket.Plan.ReadsSurvive(),
	}
	if !readable {
		t.Lost = t.Objects
		t.Margin = -1
	}
	return t
}

var fingerprintSeed = maphash.MakeSeed()

// A fingerprint changes whenever anything that a poll shows of a partition does.
type fingerprint struct {
	whole uint64
	// lasting leaves out what even a failed resharing changes: it writes the record, and
	// may leave subshares that no record names.
	lasting uint64
}

func (p poll) fingerprint(partition cluster.Partition) (sum fingerprint) {
	type shown struct {
		node    cluster.NodeName
		epoch   cluster.Epoch
		answers bool
		digest  format.Digest
	}
	for node, reply := range p.replies {
		s := shown{node, p.m.Epoch, reply.Registers.Has(partition), reply.Digests[partition]}
		sum.whole ^= maphash.Comparable(fingerprintSeed, s)
		s.digest = format.Digest{Named: s.digest.Named, Records: s.digest.Records, Damaged: s.digest.Damaged}
		sum.lasting ^= maphash.Comparable(fingerprintSeed, s)
	}
	return sum
}
