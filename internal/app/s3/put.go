package s3

import (
	"cmp"
	"context"
	"encoding/hex"
	"maps"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3response"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/pki"
)

func (b *backend) PutObject(ctx context.Context, in s3response.PutObjectInput) (out s3response.PutObjectOutput, err error) {
	if !requestCtx(ctx).IsPut() {
		return out, errForm // one whose type the guard did not know for a form
	}
	err = b.onObject(*in.Bucket, *in.Key, pki.Write, func(key format.Key) error {
		metadata, err := sentMetadata(ctx, in.Metadata)
		if err != nil {
			return err
		}
		data, err := sentBody(ctx, in.Body, *in.ContentLength, in.ChecksumAlgorithm)
		if err != nil {
			return err
		}
		defer data.close()
		v, sum, err := b.store(ctx, key, data, data.claim.Algorithm, metadata)
		if err != nil {
			return err
		}
		out = s3response.PutObjectOutput{ETag: *quoted(etag(v)), Size: &v.Size, ChecksumType: sum.kind()}
		attach(&out, sum)
		return nil
	})
	return out, err
}

// store makes data an object, on the request's condition. It returns the checksum
// by the algorithm, if one is given, even where the bucket does not keep it.
func (b *backend) store(ctx context.Context, key format.Key, data *body, algorithm types.ChecksumAlgorithm, metadata map[string]string) (*format.Version, checksum, error) {
	condition, err := writeCondition(ctx)
	if err != nil {
		return nil, checksum{}, err
	}
	hashed := keepsHashes(b.peers.Map().Bucket(key.Bucket))
	if hashed {
		algorithm = cmp.Or(algorithm, defaultAlgorithm)
		data.wantMD5()
	}
	data.wantChecksum(algorithm)

	stored, err := objects.Store(b.lifetime, b.peers, key, data, objects.StoreOptions{
		If: condition,
		Metadata: func(bucket *cluster.Bucket) map[string]string {
			if !hashed || !keepsHashes(bucket) {
				return metadata
			}
			all := maps.Clone(metadata)
			all[etagKey], all[checksumKey] = hex.EncodeToString(data.sumMD5()), data.checksum(algorithm).String()
			return all
		},
	})
	if err != nil {
		return nil, checksum{}, err
	}
	return stored.Record.Current, data.checksum(algorithm), nil
}
