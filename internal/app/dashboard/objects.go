package dashboard

import (
	"cmp"
	"context"
	"net/url"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/pki"
)

const objectsPerPage = 50

type objectsView struct {
	Buckets       []bucketCard
	Bucket        cluster.BucketName
	Prefix, After string
	Rows          []objectRow
	Next          format.Name // where the next page starts after, if there is one
	Problem       string      // why there are no rows
}

type objectRow struct {
	Name     format.Name
	Size     int64
	Modified time.Time
	Holders  gauge // those that are up; under replicate, the replicas
}

func (d *Dashboard) objectsView(ctx context.Context, query url.Values) (objectsView, error) {
	seen, err := d.watcher.latest(ctx)
	if err != nil {
		return objectsView{}, err
	}
	v := objectsView{Buckets: seen.Buckets, Prefix: query.Get("prefix"), After: query.Get("after")}
	v.Bucket = cmp.Or(cluster.BucketName(query.Get("bucket")), firstBucket(seen.Buckets))
	err = objects.InBucket(ctx, d.Peers, v.Bucket, pki.Read, func(id cluster.BucketID) error {
		for listed, err := range records.List(ctx, d.Peers, id, v.Prefix, v.After, objectsPerPage+1) {
			switch {
			case err != nil:
				return err
			case listed.Record.Current == nil: // only an upload in parts
			case len(v.Rows) == objectsPerPage:
				v.Next = v.Rows[objectsPerPage-1].Name
				return nil
			default:
				v.Rows = append(v.Rows, rowOf(listed, seen.snapshot))
			}
		}
		return nil
	})
	if err != nil {
		v.Rows, v.Problem = nil, sentence(err.Error())
	}
	return v, nil
}

// firstBucket is the default one, unless the credential may read only others.
func firstBucket(readable []bucketCard) cluster.BucketName {
	for _, b := range readable {
		if b.Name == cluster.DefaultBucket {
			return b.Name
		}
	}
	if len(readable) > 0 {
		return readable[0].Name
	}
	return cluster.DefaultBucket
}

func rowOf(listed records.Listed, now *snapshot) objectRow {
	v := listed.Record.Current
	nodes, need := v.Holders, v.Need()
	if len(nodes) == 0 {
		nodes, need = listed.Map.Group(listed.Bucket, listed.Name.Partition()).Names(0), listed.Bucket.Plan.ReadQuorum
	}
	row := objectRow{Name: listed.Name, Size: v.Size, Modified: time.Unix(0, v.Modified), Holders: gauge{Of: len(nodes), Need: need}}
	for _, name := range nodes {
		if n, _ := now.node(name); n.Alive {
			row.Holders.Have++
		}
	}
	return row
}
