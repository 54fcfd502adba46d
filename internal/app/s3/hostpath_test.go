package s3

import (
	"net/http"
	"testing"
)

func TestANameOfSlashesAndDotsStaysInTheHostsBucket(t *testing.T) {
	g := newGateway(t)
	other := g.withBucketNamed("beside-" + *g.bucket)
	other.put("x", []byte("original"))
	up := "/" + *other.bucket + "/x"
	for _, path := range []string{"//", "///", "/%2F", "/.", "/..", "/./", "/.." + up, "/%2E%2E" + up, "/" + up, "/..%2F" + up[1:]} {
		do(t, g.toHost("DELETE", *g.bucket+".localhost", path, ""))
		if a := g.do("HEAD", "", ""); a.status != http.StatusOK {
			t.Fatalf("after a delete of %s, the bucket gives %d", path, a.status)
		}
		other.expectData("x", []byte("original"))
	}
}
