package s3

import (
	"context"
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestAGatewayEndsWhenItsClusterIsReplaced(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(1), func(t *testing.T, c *rigtest.Cluster) {
		p, dir := c.Peers(), t.TempDir()
		own, other := filepath.Join(dir, "own.json"), filepath.Join(dir, "other.json")
		must.Succeed(t, (&config.Client{Cluster: p.Identity.Cluster, Nodes: config.Seeds(c.Roster()), Credential: c.Admin()}).Save(own))
		must.Succeed(t, must.Have(config.NewCluster(c.Roster(), plan.Goal{}, p.Map().Buckets[0].Plan, time.Now())).Admin.Save(other))
		watch := func(path string) error {
			ctx, cancel := context.WithTimeout(t.Context(), 10*configPoll)
			defer cancel()
			return awaitReplacement(ctx, p, path)
		}
		if err := watch(other); err != nil {
			t.Errorf("while its cluster serves: %v", err)
		}
		c.Kill("node1")
		if err := watch(own); err != nil {
			t.Errorf("while its cluster is down: %v", err)
		}
		if err := watch(other); !errors.Is(err, errkind.Unavailable) {
			t.Errorf("once its cluster is replaced: %v", err)
		}
	})
}
