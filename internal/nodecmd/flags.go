package nodecmd

import (
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/node"
)

// VariablePrefix begins the name of each variable that stands for a flag.
const VariablePrefix = "STREW_NODE_"

type settings struct {
	node.Config
	level  logLevel
	format logFormat
}

func (s *settings) addFlags(root *cobra.Command) {
	shared, own := root.PersistentFlags(), root.Flags()
	shared.SortFlags, own.SortFlags = false, false
	shared.StringVar(&s.File, "config", "", "the node's `file`, as written by strew cluster init")
	shared.Var((*address)(&s.Advertise), "advertise", "where others reach the node (default: the address in its file)")
	shared.Var((*address)(&s.Listen), "listen", "what it binds, such as :7400 for every interface (default: as advertised)")
	own.AddFlagSet(shared)
	own.Var((*address)(&s.GossipAdvertise), "gossip-advertise", "where others gossip with it (default: the address in its file)")
	own.Var((*address)(&s.GossipListen), "gossip-listen", "what it binds for gossip, TCP and UDP (default: as advertised)")
	own.Var((*address)(&s.Monitor), "monitor", "where to serve /metrics, /healthz and /readyz, over plain HTTP (default: nowhere)")
	own.StringVar(&s.DataDir, "data-dir", "", "the `directory` of its data, made if it is missing")
	own.AddFlagSet(tuningFlags(&s.Config))
	s.format = textFormat
	own.Var(&s.format, "log-format", "text or json")
	own.Var(&s.level, "log-level", "debug, info, warn or error")
}

func tuningFlags(c *node.Config) *pflag.FlagSet {
	c.Away, c.Grace, c.Lease = node.DefaultAway, node.DefaultGrace, node.DefaultLease
	c.Sweep, c.ScrubRest, c.ScrubRate = node.DefaultSweep, disk.DefaultScrubPause, node.DefaultScrubRate
	fs := pflag.NewFlagSet("tuning", pflag.ContinueOnError)
	fs.SortFlags = false
	fs.Var((*flagvalue.Size)(&c.Quota), "quota", "most bytes in a node's data directory, like 500GB (default: what the disk has)")
	fs.Var(flagvalue.Duration(&c.Away, flagvalue.PositiveDuration), "away", "how long a node may be down before its seats move")
	fs.Var(flagvalue.Duration(&c.Grace, flagvalue.PositiveDuration), "grace", "how long a replaced version stays for the reads under way")
	fs.Var(flagvalue.Duration(&c.Lease, flagvalue.PositiveDuration), "lease", "how long an upload may be silent before it is aborted")
	fs.Var(flagvalue.Duration(&c.Sweep, flagvalue.PositiveDuration), "sweep", "time between looks for something to repair or collect")
	fs.Var((*flagvalue.Size)(&c.ScrubRate), "scrub-rate", "bytes a second at which a node rereads its data")
	fs.Var(flagvalue.Duration(&c.ScrubRest, flagvalue.PositiveDuration), "scrub-rest", "time between the end of one such pass and the next, across restarts")
	return fs
}

// AddTuningFlags adds the flags of a node's times and limits to a command that
// starts nodes. The function returns those that were given, as --name=value.
func AddTuningFlags(fs *pflag.FlagSet) (given func() []string) {
	tuning := tuningFlags(new(node.Config))
	fs.AddFlagSet(tuning)
	return func() (args []string) {
		tuning.VisitAll(func(f *pflag.Flag) {
			if f.Changed {
				args = append(args, "--"+f.Name+"="+f.Value.String())
			}
		})
		return args
	}
}

func variable(flag string) string {
	return VariablePrefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// complete takes each flag that the command line left out from its environment variable.
func (s *settings) complete(cmd *cobra.Command) (err error) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		value := os.Getenv(variable(f.Name))
		if err != nil || value == "" || f.Changed || f.Annotations[cobra.FlagSetByCobraAnnotation] != nil {
			return
		}
		if err = f.Value.Set(value); err != nil {
			err = errkind.Invalid.Errorf("%s is %q: %w", variable(f.Name), value, err)
		}
	})
	if err == nil && s.File == "" {
		return errkind.Invalid.Errorf("the node has no file; make one with strew cluster init, and name it with --config or %s", variable("config"))
	}
	return err
}
