package s3

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/test/must"
)

// FuzzText gives one text to each of the gateway's own parsers.
func FuzzText(f *testing.F) {
	for _, text := range []string{
		"", "8*2,5*1,8*1,0*1", "29*1,0*9223372036854775807", "8*2", "CRC32 y/Q5Jg==", "SHA256 x-2", `"a", W/"b" , *`,
		"Wed, 21 Oct 2037 07:28:00 GMT", "2037-10-21T07:28:00+02:00", "gzip, AWS-Chunked,br", "/bucket/a%20b+c?versionId=null",
		"a\x00", "\xff/ +%", formatID("name", format.ID{1}),
	} {
		f.Add(text, uint32(29))
	}
	f.Fuzz(func(t *testing.T, text string, size uint32) {
		v := &format.Version{Size: int64(size), Metadata: map[string]string{partsKey: text, checksumKey: text, "user": text}}
		checkPartsTile(t, v)
		if sum := checksumOf(v); sum != (checksum{}) && (algorithms[sum.Algorithm] == nil || !strings.HasPrefix(sum.String(), text)) {
			t.Errorf("the checksum is %v", sum)
		}
		if headers, _ := userMetadata(v); len(headers) != 1 || strings.ContainsAny(headers["user"], "\r\n\x00") {
			t.Errorf("the headers are %q", headers)
		}
		if !matches(text+","+*quoted(etag(v)), v) || matches(text, v) && !strings.Contains(text, "*") && !strings.Contains(text, etag(v)) {
			t.Error("a list of ETags is misread")
		}
		if date, ok := parseDate(text); ok && date.UTC().Year() >= 0 && date.UTC().Year() <= 9999 {
			if again, ok := parseDate(date.UTC().Format(http.TimeFormat)); !ok || again.Unix() != date.Unix() {
				t.Errorf("%v comes back as %v", date, again)
			}
		}
		if kept := withoutFraming(text); withoutFraming(text+",aws-chunked") != kept || withoutFraming(kept) != kept {
			t.Errorf("the encoding is kept as %q", kept)
		}
		checkName(t, text)
	})
}

// checkPartsTile fails unless a version's parts follow each other from its start to its end.
func checkPartsTile(t *testing.T, v *format.Version) {
	_, _, count := partRange(v, 1)
	if count < 0 || count > multipart.MaxParts {
		t.Fatalf("there are %d parts", count)
	}
	end := int64(0)
	for number := 1; number <= max(count, 1); number++ {
		from, to, _ := partRange(v, number)
		if from != end || to < from {
			t.Fatalf("part %d is %d to %d, after one that ends at %d", number, from, to, end)
		}
		end = to
	}
	if end != v.Size {
		t.Errorf("the parts end at %d of %d", end, v.Size)
	}
}

// checkName takes a text through the forms that a name travels in.
func checkName(t *testing.T, name string) {
	if got := []string{must.Have(url.PathUnescape(escape(name))), must.Have(url.QueryUnescape(escape(name)))}; !slices.Equal(got, []string{name, name}) {
		t.Errorf("listed, it comes back as %q", got)
	}
	if bucket, got, version, err := parseSource("bucket/" + escape(name) + "?versionId=null"); bucket != "bucket" || got != name || version != nullVersion || err != nil {
		t.Errorf("as a source, it comes back as %q, %q, %q, %v", bucket, got, version, err)
	}
	if bucket, _, _, err := parseSource(name); err == nil && strings.Contains(bucket, "/") {
		t.Errorf("the source's bucket is %q", bucket)
	}
	if name != "" && justBefore(name) >= name {
		t.Errorf("%q is not before it", justBefore(name))
	}
	want := format.ID{7}
	if id, ok := parseID(name, formatID(name, want)); !ok || id != want {
		t.Errorf("its upload comes back as %v", id)
	}
	if id, ok := parseID("name", name); ok && !strings.HasPrefix(name, id.String()) {
		t.Errorf("it is taken for the upload %v", id)
	}
}
