package s3

import (
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/test/must"
)

// The gateway's metadata is a stored format, which docs/formats.md gives.
func TestStoredMetadataKeepsItsMeaning(t *testing.T) {
	g := newGateway(t)
	stored := map[string]string{
		"s3:etag": "0123456789abcdef0123456789abcdef-3", "s3:checksum": "CRC32 AAAAAA==-3", "s3:parts": "4*2,2*1", "s3:content-type": "text/x-old",
	}
	key := format.Key{Bucket: g.peers.Map().BucketNamed(cluster.BucketName(*g.bucket)).ID, Name: "old"}
	must.Have(objects.Store(t.Context(), g.peers, key, strings.NewReader("0123456789"), objects.StoreOptions{
		Metadata: func(*cluster.Bucket) map[string]string { return stored },
	}))

	whole := must.Have(g.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: g.bucket, Key: new("old"), ChecksumMode: types.ChecksumModeEnabled}))
	if got, want := [3]string{aws.ToString(whole.ETag), aws.ToString(whole.ChecksumCRC32), aws.ToString(whole.ContentType)},
		[3]string{`"0123456789abcdef0123456789abcdef-3"`, "AAAAAA==-3", "text/x-old"}; got != want {
		t.Errorf("the ETag, checksum and type are %q, want %q", got, want)
	}
	last := must.Have(g.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: g.bucket, Key: new("old"), PartNumber: new(int32(3))}))
	if parts, size := aws.ToInt32(last.PartsCount), aws.ToInt64(last.ContentLength); parts != 3 || size != 2 {
		t.Errorf("the last of %d parts has %d bytes, want 3 and 2", parts, size)
	}
}
