package s3

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// signedPath is where versitygw looks for the unescaped path that the client signed.
const signedPath utils.ContextKey = "original-uri-path"

// addressing finds the bucket of a request that names it in the host, and moves it
// to the path, where everything behind it looks. The first rule that fits decides:
//
//  1. An IP address, or one of the domains, names no bucket.
//  2. BUCKET.DOMAIN names that bucket, whether or not it exists.
//  3. BUCKET.localhost names that bucket if it exists.
//  4. Any other host that begins with an existing bucket and a dot is refused. Its
//     client may mean either style, and a wrong guess acts on another bucket.
//  5. The rest name no bucket.
type addressing struct {
	*backend
	domains  []string // as from hostName
	accounts accounts
}

// wrongAddress is the key of the error with which a request's host is refused.
type wrongAddress struct{}

// route leaves a refusal to [refuseAddress], which runs within [frameBody].
func (a addressing) route(c fiber.Ctx) error {
	path := string(c.Request().URI().PathOriginal())
	unescaped, err := url.PathUnescape(path)
	if err != nil {
		return c.Next() // the guard refuses it
	}
	signedPath.Set(c, unescaped)
	bucket, err := a.bucketOf(c)
	if err != nil {
		c.Locals(wrongAddress{}, err)
	}
	if bucket == "" {
		return c.Next()
	}
	// A refused request gets its bucket too, so that frameBody can tell that it is an upload.
	inPath := "/" + string(bucket)
	if name := strings.TrimPrefix(path, "/"); name != "" {
		inPath += "/" + name
	}
	c.Path(inPath)
	err = c.Next()
	correctLocation(c, bucket)
	return err
}

func refuseAddress(c fiber.Ctx) error {
	err, _ := c.Locals(wrongAddress{}).(error)
	return err
}

// bucketOf returns the bucket that a request's host names, if any.
func (a addressing) bucketOf(c fiber.Ctx) (cluster.BucketName, error) {
	// The header is signed, and a host in the request's first line is not.
	host := hostName(string(c.Request().Header.Host()))
	if _, err := netip.ParseAddr(host); err == nil || slices.Contains(a.domains, host) {
		return "", nil
	}
	// The shortest prefix comes first, and with it the longest domain.
	var prefixes []cluster.BucketName
	for i := range len(host) {
		if host[i] != '.' {
			continue
		}
		prefix := cluster.BucketName(host[:i])
		if !slices.Contains(a.domains, host[i+1:]) {
			prefixes = append(prefixes, prefix)
			continue
		}
		if prefix.Check() != nil {
			return "", s3err.GetBucketErr(s3err.ErrInvalidBucketName, string(prefix))
		}
		return prefix, nil
	}
	// The rest depends on which buckets exist. Strangers learn nothing of that, and
	// cost the nodes nothing. versitygw refuses a request without a signature.
	if len(prefixes) == 0 || !hasSignature(c) {
		return "", nil
	}
	if err := a.accounts.checkSignature(c); err != nil {
		return "", err
	}
	c.Locals(signatureVerified{}, true)
	return a.existingBucket(host, prefixes)
}

// existingBucket applies the rules for a host under none of the domains.
func (a addressing) existingBucket(host string, prefixes []cluster.BucketName) (cluster.BucketName, error) {
	name, isLocal := strings.CutSuffix(host, ".localhost")
	served := func() bool { return isLocal && a.peers.Map().BucketNamed(cluster.BucketName(name)) != nil }
	if !served() {
		a.learnOfNewBuckets()
	}
	if served() {
		return cluster.BucketName(name), nil
	}
	for _, bucket := range slices.Backward(prefixes) {
		if a.peers.Map().BucketNamed(bucket) == nil {
			continue
		}
		message := fmt.Sprintf("The host name begins with the name of the bucket %s. Start strew-s3 with --domain %.253s if that is the bucket meant, or with --domain %.253s if the bucket is in the path.",
			bucket, host[len(bucket)+1:], host)
		a.log.Warn("a request's host name is ambiguous", "host", host, "answer", message) // the answer to a HEAD has no body
		return bucket, apiError(http.StatusBadRequest, "InvalidRequest", message)
	}
	return "", nil
}

// mapsAsked is how many nodes are asked whether there is a new bucket. Its maker
// tells every node that answers, and the second makes up for one that did not.
const mapsAsked = 2

// learnOfNewBuckets may run before every request, so unlike Refresh it asks only a few
// nodes, and asks another if one stalls. If none answers, the request itself will fail.
func (a addressing) learnOfNewBuckets() {
	ctx, cancel := context.WithTimeout(a.lifetime, a.peers.Timing.IdleTimeout)
	defer cancel()
	nodes := a.peers.Map().Names()
	trusted := slices.DeleteFunc(slices.Clone(nodes), a.peers.Suspected)
	missing := min(mapsAsked, max(len(trusted), 1))
	peers.HedgedRequest[wire.MapReply]{
		Nodes: nodes,
		Ask:   func(ctx context.Context, i int) (*wire.MapReply, error) { return a.peers.AskMap(ctx, nodes[i]) },
		Take:  func(int, *wire.MapReply) { missing-- },
		Enough: func(hoped func(int) bool) bool {
			expected := 0
			for i := range nodes {
				if hoped(i) {
					expected++
				}
			}
			return expected >= missing
		},
	}.Run(ctx, a.peers)
}

// hostName returns a host in lower case, without its port, brackets or last dot.
func hostName(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.TrimSuffix(strings.ToLower(strings.Trim(host, "[]")), ".")
}

// correctLocation takes the bucket out of the path of a completed upload's URL,
// which versitygw writes with the request's host and the path that it was given.
func correctLocation(c fiber.Ctx, bucket cluster.BucketName) {
	if !c.Request().Header.IsPost() {
		return
	}
	root := "<Location>" + c.Scheme() + "://" + c.Host() + "/"
	c.Response().SetBody(bytes.Replace(c.Response().Body(), []byte(root+string(bucket)+"/"), []byte(root), 1))
}
