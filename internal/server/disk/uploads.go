package disk

import (
	"sync"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/server/disk/table"
)

// The index is built a page of rows at a time, as commits wait meanwhile. One call of
// Digests reads only a few pages, so that its caller does not time out.
const (
	rowsPerCount  = 2048
	bytesPerCount = 2 << 20
	countsPerCall = 16
)

// An uploadIndex has the names with unfinished uploads, which are few, so that a
// poll can count them without reading any record. It is kept in memory: each
// bucket's records are read once after Open, and commits keep it current.
type uploadIndex struct {
	mu      sync.Mutex
	buckets map[cluster.BucketID]*bucketUploads
}

type bucketUploads struct {
	names map[format.Name]format.Uploads
	next  []byte // the first row that has yet to be read, or nil after the last
}

// An uploadChange gives the uploads that a name has from now on.
type uploadChange struct {
	key     format.Key
	uploads format.Uploads
}

// bucket returns a bucket's part of the index, which it adds if need be. The caller holds x.mu.
func (x *uploadIndex) bucket(id cluster.BucketID) *bucketUploads {
	if x.buckets == nil {
		x.buckets = map[cluster.BucketID]*bucketUploads{}
	}
	if x.buckets[id] == nil {
		x.buckets[id] = &bucketUploads{names: map[format.Name]format.Uploads{}, next: bucketPrefix(nameRow, id)}
	}
	return x.buckets[id]
}

func (x *uploadIndex) apply(changes []uploadChange) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, c := range changes {
		if names := x.bucket(c.key.Bucket).names; c.uploads.Count > 0 {
			names[c.key.Name] = c.uploads
		} else {
			delete(names, c.key.Name)
		}
	}
}

func (x *uploadIndex) unread(id cluster.BucketID) []byte {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.bucket(id).next
}

func (x *uploadIndex) setUnread(id cluster.BucketID, next []byte) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.bucket(id).next = next
}

// addUploads counts a bucket's uploads into its digests.
func (s *Store) addUploads(bucket cluster.BucketID, digests *[cluster.Partitions]format.Digest) error {
	for page := 0; page < countsPerCall && s.main != nil && s.commits.uploads.unread(bucket) != nil; page++ {
		if err := s.indexUploads(bucket); err != nil {
			return err
		}
	}
	s.commits.uploads.mu.Lock()
	defer s.commits.uploads.mu.Unlock()
	for name, uploads := range s.commits.uploads.bucket(bucket).names {
		digests[name.Partition()].Uploads.Add(uploads)
	}
	return nil
}

// indexUploads reads the next page between two commits, so that what it finds
// never replaces what a later commit has told the index.
func (s *Store) indexUploads(bucket cluster.BucketID) error {
	s.commits.lock.Lock()
	defer s.commits.lock.Unlock()
	from := s.commits.uploads.unread(bucket)
	if from == nil {
		return nil
	}
	var found []uploadChange
	var next []byte
	if err := s.read(func(v *table.View) {
		rows, bytes := 0, 0
		for row := range v.Rows(bucketPrefix(nameRow, bucket), from) {
			rows++
			if rows > rowsPerCount || bytes >= bytesPerCount {
				next = append(next, row.Key...)
				return
			}
			if parsed := parseKey(row.Key); !parsed.isHolding {
				bytes += len(row.Body)
				found = append(found, uploadChange{parsed.key, format.UploadsIn(parseReplica(parsed.key, row).state.Value.Record)})
			}
		}
	}); err != nil {
		return err
	}
	s.commits.uploads.apply(found)
	s.commits.uploads.setUnread(bucket, next)
	return nil
}
