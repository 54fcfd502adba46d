package setupcmd

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"time"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
)

// gatewayName names the S3 gateway's credential and its file.
const gatewayName = "gateway"

// ensureGatewayFile makes sure that the gateway has a credential of this cluster, and
// reports whether it wrote one. It is an admin's, since S3 clients make buckets. An
// existing one is kept, because the operator may have narrowed or revoked it. The nodes do
// not need it, so a file that cannot be read gives only a warning.
func ensureGatewayFile(path func(name string) string, warnings io.Writer) (written bool, err error) {
	admin, adminErr := config.LoadClient(path(localcluster.AdminName))
	authority, authorityErr := config.LoadAuthority(path(localcluster.AuthorityName))
	old, oldErr := config.LoadClient(path(gatewayName))
	if oldErr == nil && adminErr == nil && old.Cluster == admin.Cluster {
		return false, nil
	}
	if errors.Is(oldErr, fs.ErrNotExist) {
		oldErr = nil
	}
	if err := cmp.Or(oldErr, adminErr, authorityErr); err != nil {
		show.Warn(warnings, "%q was not written: %v", path(gatewayName), err)
		return false, nil
	}
	file, err := authority.NewClient(pki.Identity{Role: pki.Admin, Name: gatewayName}, admin.Nodes, time.Now())
	if err != nil {
		return false, err
	}
	// A gateway that is left running keeps its volume when the cluster's are removed.
	return true, file.Replace(path(gatewayName))
}
