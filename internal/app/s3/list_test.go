package s3

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

// rolledUp is what a listing should give, worked out the slow way.
func rolledUp(names []string, prefix, delimiter, after string) (want []string) {
	for _, name := range names {
		rest, ok := strings.CutPrefix(name, prefix)
		if folder, _, found := strings.Cut(rest, delimiter); found && delimiter != "" {
			name = prefix + folder + delimiter
		}
		if ok && name > after {
			want = append(want, name)
		}
	}
	slices.Sort(want)
	return slices.Compact(want)
}

func decoded(name *string) string { return must.Have(url.QueryUnescape(aws.ToString(name))) }

func pageNames(objects []types.Object, prefixes []types.CommonPrefix) (names []string) {
	for _, o := range objects {
		names = append(names, decoded(o.Key))
	}
	for _, p := range prefixes {
		names = append(names, decoded(p.Prefix))
	}
	slices.Sort(names)
	return names
}

func TestListings(t *testing.T) {
	g := newGateway(t).withBucket(plan.Goal{Scheme: plan.Replicate})
	names := []string{"a", "a b+c%41", "a/", "a/b", "a/b/c", "a0", "big", "big/\U0010ffff", "big0", "c--d--e", "control\x01", "ü/x"}
	for i := range 2*readThrough + 5 {
		names = append(names, fmt.Sprint("big/", i))
	}
	var puts errgroup.Group
	puts.SetLimit(8)
	for _, name := range names {
		puts.Go(func() error { return errOf(g.PutObject(t.Context(), &s3.PutObjectInput{Bucket: g.bucket, Key: &name})) })
	}
	must.Succeed(t, puts.Wait())

	for _, c := range []struct {
		prefix, delimiter, after string
		maxKeys                  int32
	}{
		{"", "", "", 50}, {"", "/", "", 1}, {"", "/", "", 1000}, {"a", "/", "", 2}, {"a/", "/", "", 1}, {"c", "--", "", 5},
		{"", "/", "a/b", 3}, {"big/", "/", "big/9", 4}, {"big/1", "", "a", 1000}, {"a", "", "b", 5}, {"none", "/", "", 5},
	} {
		want := rolledUp(names, c.prefix, c.delimiter, c.after)
		var v1, v2 []string
		for marker := c.after; ; {
			page := must.Have(g.ListObjects(t.Context(), &s3.ListObjectsInput{
				Bucket: g.bucket, Prefix: &c.prefix, Delimiter: &c.delimiter, Marker: &marker, MaxKeys: &c.maxKeys, EncodingType: "url",
			}))
			if v1, marker = append(v1, pageNames(page.Contents, page.CommonPrefixes)...), decoded(page.NextMarker); !*page.IsTruncated {
				break
			}
		}
		for pages := s3.NewListObjectsV2Paginator(g, &s3.ListObjectsV2Input{
			Bucket: g.bucket, Prefix: &c.prefix, Delimiter: &c.delimiter, StartAfter: &c.after, MaxKeys: &c.maxKeys, EncodingType: "url",
		}); pages.HasMorePages(); {
			page := must.Have(pages.NextPage(t.Context()))
			if want := min(int(c.maxKeys), len(want)-len(v2)); int(*page.KeyCount) != want {
				t.Errorf("%+v: a page of %d, want %d", c, *page.KeyCount, want)
			}
			v2 = append(v2, pageNames(page.Contents, page.CommonPrefixes)...)
		}
		if !slices.Equal(v1, want) || !slices.Equal(v2, want) {
			t.Errorf("%+v:\n%q and\n%q, want\n%q", c, v1, v2, want)
		}
	}

	wantCode(t, "a name that XML cannot carry", errOf(g.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: g.bucket, Prefix: new("co")})), "InvalidRequest")
	versions := must.Have(g.ListObjectVersions(t.Context(), &s3.ListObjectVersionsInput{Bucket: g.bucket, Prefix: new("a "), MaxKeys: new(int32(5))})).Versions
	if len(versions) != 1 || *versions[0].Key != "a b+c%41" || *versions[0].VersionId != "null" || *versions[0].ETag != md5ETag(nil) {
		t.Errorf("the versions are %+v", versions)
	}
}
