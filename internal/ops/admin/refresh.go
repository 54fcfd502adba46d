package admin

import (
	"context"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// CheckRefresh returns an error if a bucket of this scheme cannot be refreshed at this age.
func CheckRefresh(m *cluster.Map, scheme plan.Scheme, age time.Duration) error {
	switch {
	case age == 0:
		return nil
	case scheme == plan.Replicate:
		return errkind.Invalid.Errorf("the scheme replicate shares no secret, so there is nothing to refresh; leave out --refresh")
	}
	return m.CheckReshares()
}

// SetRefresh has the nodes give a bucket's objects a new dealing whenever theirs reaches
// an age, or never if that is 0.
func SetRefresh(ctx context.Context, p *peers.Peers, name cluster.BucketName, age time.Duration) error {
	seconds := int64(age / time.Second)
	return changeMap(ctx, p, func(m *cluster.Map) (*cluster.Map, error) {
		b := m.BucketNamed(name)
		if b == nil {
			return nil, noBucket(name)
		}
		if b.RefreshSeconds == seconds {
			return nil, nil
		}
		if err := CheckRefresh(m, b.Plan.Scheme, age); err != nil {
			return nil, err
		}
		next := m.Next()
		next.Bucket(b.ID).RefreshSeconds = seconds
		return next, nil
	})
}
