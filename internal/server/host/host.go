package host

import (
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/server/disk"
)

// A Host is one node's surroundings. If Gossip, GossipInterval, RaftTick or Disk is
// zero, the real one is used.
type Host struct {
	peers.Settings // towards other nodes

	// Listen serves handler, whose requests carry the peer's verified
	// certificate, until it is closed.
	Listen func(credential pki.Credential, addr string, handler http.Handler, log *slog.Logger) (io.Closer, error)

	Gossip         func() memberlist.Transport // called each time that gossip starts
	GossipInterval time.Duration
	RaftTick       time.Duration
	Disk           disk.Disk
}

// Real returns the machine that the process runs on.
func Real() Host { return Host{Settings: peers.Defaults(), Listen: listenTLS} }
