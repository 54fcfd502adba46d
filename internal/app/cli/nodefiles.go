package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/setupcmd"
	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
)

// A newNode is a node to add, with the file that it is started from.
type newNode struct {
	cluster.Node
	File string `json:"file"`
}

// writeNodeFiles makes sure that each node has a file beside the authority's. The
// authority is read only if one is missing.
func writeNodeFiles(cmd *cobra.Command, p *peers.Peers, authorityPath string, nodes []cluster.Node) ([]newNode, error) {
	configPath, err := session.ConfigPath(cmd)
	if err != nil {
		return nil, err
	}
	authorityPath = cmp.Or(authorityPath, filepath.Join(filepath.Dir(configPath), localcluster.AuthorityName+".json"))
	m, all, missing := p.Map(), []newNode{}, []newNode{}
	for _, node := range nodes {
		n := newNode{node, filepath.Join(filepath.Dir(authorityPath), string(node.Name)+".json")}
		switch file, err := config.LoadNode(n.File); {
		case errors.Is(err, fs.ErrNotExist):
			missing = append(missing, n)
		case err != nil:
			return nil, err
		case file.Cluster != m.Cluster || file.Name != n.Name || file.Self().Addr != n.Addr || file.Self().Gossip != n.Gossip:
			return nil, errkind.Invalid.Errorf("%q was written for another cluster, node or address; delete it to have a new one written, or choose another name", n.File)
		case revoked(m, file):
			return nil, errkind.Invalid.Errorf("the certificate in %q has been revoked; delete the file to have a new one written", n.File)
		}
		all = append(all, n)
	}
	if len(missing) == 0 {
		return all, nil
	}

	authority, err := config.LoadAuthority(authorityPath)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errkind.Invalid.Errorf("a new node's certificate takes the cluster's authority, and there is no %q; give --authority the file that strew cluster init wrote", authorityPath)
	case err != nil:
		return nil, err
	case authority.Cluster != m.Cluster:
		return nil, errkind.Invalid.Errorf("%q is the authority of another cluster; give --authority this one's", authorityPath)
	}
	made := make([]*config.Node, len(missing))
	for i, n := range missing {
		// A node that is being replaced may have the new one's address.
		others := slices.DeleteFunc(slices.Clone(m.Nodes), func(other cluster.Node) bool {
			return other.Role != cluster.Active || other.Addr == n.Addr || other.Gossip == n.Gossip
		})
		if made[i], err = authority.NewNode(n.Node, others, p.Now()); err != nil {
			return nil, err
		}
	}
	for i, n := range missing {
		if err := made[i].Save(n.File); err != nil {
			return nil, err
		}
	}
	return all, nil
}

func revoked(m *cluster.Map, file *config.Node) bool {
	id, err := file.Credential.Identity()
	return err == nil && slices.Contains(m.Revoked, string(id.Serial))
}

func howToStart(nodes []newNode, roster []cluster.Node) string {
	var added []cluster.Node
	for _, n := range nodes {
		added = append(added, n.Node)
	}
	paths := setupcmd.PathsFor(added, roster)
	var words strings.Builder
	fmt.Fprintf(&words, "Copy each new node's file to its host as %s. It holds a private key.\n", paths.Config)
	for _, n := range nodes {
		fmt.Fprintf(&words, "  %s, with %s open for TCP and %s for TCP and UDP\n", show.Word(n.File), show.Line(n.Addr), show.Line(n.Gossip))
	}
	fmt.Fprintf(&words, "Start the node there:\n  %s\n", paths.Command())
	if paths.Legend != "" {
		fmt.Fprintln(&words, paths.Legend)
	}
	return words.String()
}

// updateSeeds makes the config list the nodes of a map.
func updateSeeds(cmd *cobra.Command, m *cluster.Map) error {
	path, err := session.ConfigPath(cmd)
	if err != nil {
		return err
	}
	return config.UpdateSeeds(path, m)
}
