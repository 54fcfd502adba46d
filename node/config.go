package node

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/server/disk"
)

// The values that a [Config] uses for fields that are left at zero.
const (
	DefaultAway      = 15 * time.Minute
	DefaultGrace     = 15 * time.Minute
	DefaultLease     = 10 * time.Minute
	DefaultSweep     = 10 * time.Second
	DefaultScrubRate = 16 << 20
)

// DefaultScrubRest is a pause between scrub passes that finds damage within minutes,
// and keeps a disk busy. Despite its name, it applies only if it is put in
// [Config.ScrubRest]. If that field is zero, the pause is a week.
const DefaultScrubRest = 10 * time.Minute

// Config says which node to run, and how. Only File and DataDir are required.
type Config struct {
	// File is the node's identity, as written by `strew cluster init`. It lives
	// outside DataDir, so that a node outlives its disk.
	File    string
	DataDir string // made if it is missing

	// Advertise and GossipAdvertise are the host:port at which others reach the
	// node; by default those in File. Listen and GossipListen are what it binds;
	// by default the advertised ones.
	Advertise, GossipAdvertise string
	Listen, GossipListen       string
	// Monitor is the host:port at which /metrics, /healthz and /readyz are served,
	// over plain HTTP to anyone; by default nowhere.
	Monitor string

	Quota int64 // the most bytes in DataDir; by default what the file system has

	Away      time.Duration // how long another node may be down before its seats move
	Grace     time.Duration // how long a replaced version stays for the reads under way
	Lease     time.Duration // how long an upload may be silent before it is aborted
	Sweep     time.Duration // between checks for something to repair or collect
	ScrubRate int64         // bytes a second at which all data is reread
	ScrubRest time.Duration // between the end of one such pass and the next; by default a week

	Log *slog.Logger // by default slog's
}

// withDefaults checks c, and fills in the fields that are left at zero.
func (c Config) withDefaults(file *config.Node) (Config, error) {
	if min(c.Away, c.Grace, c.Lease, c.Sweep, c.ScrubRest) < 0 || min(c.Quota, c.ScrubRate) < 0 {
		return c, errkind.Invalid.Errorf("a node's times, rate and quota cannot be negative; leave one at zero for its default")
	}
	if c.DataDir == "" {
		return c, errkind.Invalid.Errorf("the node has no data directory; name one")
	}
	self := file.Self()
	c.Advertise = cmp.Or(c.Advertise, self.Addr)
	c.GossipAdvertise = cmp.Or(c.GossipAdvertise, self.Gossip)
	c.Listen = cmp.Or(c.Listen, c.Advertise)
	c.GossipListen = cmp.Or(c.GossipListen, c.GossipAdvertise)
	c.Away = cmp.Or(c.Away, DefaultAway)
	c.Grace = cmp.Or(c.Grace, DefaultGrace)
	c.Lease = cmp.Or(c.Lease, DefaultLease)
	c.Sweep = cmp.Or(c.Sweep, DefaultSweep)
	c.ScrubRest = cmp.Or(c.ScrubRest, disk.DefaultScrubPause)
	c.ScrubRate = cmp.Or(c.ScrubRate, DefaultScrubRate)
	c.Log = cmp.Or(c.Log, slog.Default()).With("node", file.Name)
	return c, nil
}
