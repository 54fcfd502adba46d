package s3

import (
	"context"
	"os"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// configPoll is the time between two readings of the gateway's config.
const configPoll = 5 * time.Second

// awaitReplacement returns an error once the config file is another cluster's and no node
// of the gateway's own cluster answers. It returns nil when ctx ends. Such a gateway could
// only answer 503, whereas one that exits is started again with the new config. Compose v2
// leaves a gateway in that state after down -v and up.
func awaitReplacement(ctx context.Context, p *peers.Peers, path string) error {
	for wait.Sleep(ctx, configPoll) == nil {
		if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
			continue // a pipe can be read only once
		}
		if file, err := config.LoadClient(path); err != nil || file.Cluster == p.Identity.Cluster {
			continue
		}
		m := p.Map()
		answers := peers.AskAll(ctx, p, p.Timing.IdleTimeout, m.Names(), wire.Map, m.Epoch, &wire.None{})
		answered := slices.ContainsFunc(answers, func(a peers.Answer[wire.MapReply]) bool { return a.Err == nil })
		if !answered && ctx.Err() == nil {
			return errkind.Unavailable.Errorf("no node answers, and %q has become another cluster's config; start the gateway again to serve that one", path)
		}
	}
	return nil
}
