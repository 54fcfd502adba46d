package setupcmd

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
)

// existingFiles is what a split directory has of a cluster's files. Its folders may be
// volumes, of which any can be lost. Nothing here shows whether the nodes' data
// was lost with them, so the cluster's ID and keys are always kept: nodes with
// data then serve it, and empty ones found the cluster afresh unless one of them
// still has its mark.
type existingFiles struct {
	path     func(name string) string
	warnings io.Writer

	present   map[string]bool // by name, damaged files included
	clusterID cluster.ID
	firstFile string // the one that clusterID is from
	authority *config.Authority
	nodes     []*config.Node
}

// findExistingFiles reads the files. A damaged one is left alone with a warning, so
// that it keeps only its own node from starting.
func findExistingFiles(path func(name string) string, roster []cluster.Node, warnings io.Writer) (*existingFiles, error) {
	r := &existingFiles{path: path, warnings: warnings, present: map[string]bool{}}
	if authority, err := config.LoadAuthority(path(localcluster.AuthorityName)); r.loaded(localcluster.AuthorityName, err) {
		r.authority = authority
		r.clusterID, r.firstFile = authority.Cluster, path(localcluster.AuthorityName)
	}
	if admin, err := config.LoadClient(path(localcluster.AdminName)); r.loaded(localcluster.AdminName, err) {
		if err := r.checkCluster(localcluster.AdminName, admin.Cluster); err != nil {
			return nil, err
		}
	}
	for _, n := range roster {
		if file, err := config.LoadNode(path(string(n.Name))); r.loaded(string(n.Name), err) {
			if err := r.checkCluster(string(n.Name), file.Cluster); err != nil {
				return nil, err
			}
			r.nodes = append(r.nodes, file)
		}
	}
	return r, nil
}

// loaded notes the outcome of loading a file, and reports whether it can be used.
func (r *existingFiles) loaded(name string, err error) bool {
	if errors.Is(err, fs.ErrNotExist) {
		return false
	}
	r.present[name] = true
	if err != nil {
		show.Warn(r.warnings, "%v", err)
	}
	return err == nil
}

func (r *existingFiles) checkCluster(name string, id cluster.ID) error {
	if r.firstFile == "" {
		r.clusterID, r.firstFile = id, r.path(name)
	}
	if id != r.clusterID {
		return errkind.Invalid.Errorf("%q and %q belong to different clusters; remove the folders or volumes of the one that you no longer need", r.firstFile, r.path(name))
	}
	return nil
}

// movedToHost reports whether a node's whole folder is gone, as when it has been moved
// to the node's host. A lost volume leaves an empty one.
func (r *existingFiles) movedToHost(n cluster.Node) bool {
	_, err := os.Stat(filepath.Dir(r.path(string(n.Name))))
	return errors.Is(err, fs.ErrNotExist)
}

// complete issues the files that are missing, and returns their paths. The wanted
// roster and founding count only where no node's file says what they were.
func (r *existingFiles) complete(wanted []cluster.Node, founding *config.Founding) (written []string, err error) {
	roster := wanted
	if len(r.nodes) > 0 {
		roster, founding = r.nodes[0].Roster, r.nodes[0].Founding
	}
	missing := slices.DeleteFunc(slices.Clone(roster), func(n cluster.Node) bool {
		isWanted := slices.ContainsFunc(wanted, func(w cluster.Node) bool { return w.Name == n.Name })
		return !isWanted || r.present[string(n.Name)]
	})
	if r.authority == nil {
		missing = slices.DeleteFunc(missing, r.movedToHost)
	}
	if len(missing) == 0 && r.present[localcluster.AdminName] {
		return nil, nil
	}
	if r.authority == nil {
		absent := localcluster.AdminName
		if len(missing) > 0 {
			absent = string(missing[0].Name)
		}
		return nil, errkind.Invalid.Errorf("%q is missing from a cluster's files, and only %q could issue it again; restore that from a backup, or give up the cluster and its objects by removing all its folders or volumes (with Compose: down -v)",
			r.path(absent), r.path(localcluster.AuthorityName))
	}
	for _, n := range missing {
		file, err := r.authority.NewNode(n, roster, time.Now())
		if err != nil {
			return nil, err
		}
		file.Founding = founding
		if err := file.Save(r.path(string(n.Name))); err != nil {
			return nil, err
		}
		written = append(written, r.path(string(n.Name)))
	}
	if !r.present[localcluster.AdminName] {
		admin, err := r.authority.NewClient(pki.Identity{Role: pki.Admin, Name: localcluster.AdminName}, config.Seeds(roster), time.Now())
		if err != nil {
			return nil, err
		}
		if err := admin.Save(r.path(localcluster.AdminName)); err != nil {
			return nil, err
		}
		written = append(written, r.path(localcluster.AdminName))
	}
	if len(r.nodes) == 0 {
		show.Warn(r.warnings, "the cluster keeps its earlier CA; if the nodes start empty, they accept the credentials that were revoked, so see strew credential ls")
	}
	return written, nil
}
