package session

import (
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
)

// AddFlags adds the flags that this package reads.
func AddFlags(fs *pflag.FlagSet) {
	fs.String("config", "", "the cluster's config `file` (default $STREW_CONFIG, else the local cluster's)")
	fs.String("bucket", client.DefaultBucket, "the bucket's `name`")
}

// ErrNotConfigured says that nothing names a cluster.
var ErrNotConfigured = errkind.Invalid.Errorf("no cluster is configured; start one with strew local up, or give --config or STREW_CONFIG")

// ConfigPath returns --config, else $STREW_CONFIG, else the local cluster's config.
func ConfigPath(cmd *cobra.Command) (string, error) {
	if flag := cmd.Flag("config"); flag != nil && flag.Changed {
		// An unset variable in a script must not turn a command on another cluster.
		if flag.Value.String() == "" {
			return "", errkind.Invalid.Errorf("--config is empty; give it a file, or leave it out")
		}
		return flag.Value.String(), nil
	}
	if path := os.Getenv("STREW_CONFIG"); path != "" {
		return path, nil
	}
	if path, exists := localcluster.DefaultConfig(); exists {
		return path, nil
	}
	return "", ErrNotConfigured
}

// Client connects to the configured cluster. The caller closes it.
func Client(cmd *cobra.Command) (*client.Client, error) {
	path, err := ConfigPath(cmd)
	if err != nil {
		return nil, err
	}
	return client.Open(cmd.Context(), path)
}

// Peers is Client for the commands that go beyond the public API. The caller closes it.
func Peers(cmd *cobra.Command) (*peers.Peers, error) {
	path, err := ConfigPath(cmd)
	if err != nil {
		return nil, err
	}
	c, err := config.LoadClient(path)
	if err != nil {
		return nil, err
	}
	return peers.Connect(cmd.Context(), peers.Defaults(), c)
}

// Bucket returns --bucket or its default.
func Bucket(cmd *cobra.Command) string {
	if flag := cmd.Flag("bucket"); flag != nil {
		return flag.Value.String()
	}
	return client.DefaultBucket
}
