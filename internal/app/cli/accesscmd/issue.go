package accesscmd

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/files"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin/access"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
)

// lifetimes ends at about the lifetime of the CA, which no credential may outlast.
var lifetimes = flagvalue.DurationRange{Min: time.Second, Max: 100 * flagvalue.Year, Refusal: "give a time from 1s to 100y, like 12h, 90d or 2y"}

type issuing struct {
	read, write []string
	admin       bool
	lifetime    time.Duration // 0 for the default
	to          string
	replace     bool
}

func issueCommand() *cobra.Command {
	var o issuing
	cmd := &cobra.Command{
		Use:   "issue NAME",
		Short: "Write a config file for a client or an admin",
		Long: `Write a config file with a new key, for --config or STREW_CONFIG. Whoever may write
to a bucket may also read it. A bucket of '*' is every bucket, present and future.
It contacts no node, and overwrites nothing unless given --replace.`,
		Example: `  strew credential issue website --read photos,films --lifetime 90d
  strew credential issue backup --write '*' --to /etc/strew/backup.json
  strew credential issue carol --admin`,
		Args: cobra.ExactArgs(1),
		RunE: o.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&o.read, "read", nil, "the `buckets` that it may read and list")
	flags.StringSliceVar(&o.write, "write", nil, "the `buckets` that it may also store in, remove from and repair")
	flags.BoolVar(&o.admin, "admin", false, "it may do everything, and change buckets and the roster")
	flags.Var(flagvalue.Duration(&o.lifetime, lifetimes), "lifetime", "how long it lasts, like 12h, 90d or 2y (default 10y)")
	flags.StringVar(&o.to, "to", "", "the `file` to write (default NAME.json)")
	flags.BoolVar(&o.replace, "replace", false, "overwrite that file if it holds an earlier credential of this name")
	return cmd
}

func (o *issuing) identity(cmd *cobra.Command, name string, now time.Time) (pki.Identity, error) {
	id := pki.Identity{Role: pki.Client, Name: name}
	if o.lifetime > 0 {
		id.Expires = now.Add(o.lifetime)
	}
	rights := map[cluster.BucketName]pki.Right{}
	for _, bucket := range o.read {
		rights[cluster.BucketName(bucket)] = pki.Read
	}
	for _, bucket := range o.write {
		rights[cluster.BucketName(bucket)] = pki.Read | pki.Write
	}
	for _, bucket := range slices.Sorted(maps.Keys(rights)) {
		id.Grants = append(id.Grants, pki.Grant{Bucket: bucket, Rights: rights[bucket]})
	}
	switch bucket := cmd.Flag("bucket"); {
	case bucket != nil && bucket.Changed:
		return id, errkind.Invalid.Errorf("--bucket gives no right; write --read %s or --write %[1]s", show.Word(bucket.Value.String()))
	case o.admin && len(rights) > 0:
		return id, errkind.Invalid.Errorf("an admin has every right; leave out either --admin or the buckets")
	case o.admin:
		id.Role = pki.Admin
	case len(rights) == 0:
		return id, errkind.Invalid.Errorf("the credential would allow nothing; give --read BUCKET, --write BUCKET or --admin")
	}
	return id, nil
}

func (o *issuing) run(cmd *cobra.Command, args []string) error {
	now := time.Now()
	id, err := o.identity(cmd, args[0], now)
	if err != nil {
		return err
	}
	to := cmp.Or(o.to, files.SafeName(id.Name)+".json")
	_, err = os.Lstat(to)
	exists := err == nil
	if exists && !o.replace {
		return errkind.Invalid.Errorf("%q exists; remove it, or choose another file with --to", to)
	}
	a, seeds, err := authorityAndSeeds(cmd)
	if err != nil {
		return err
	}
	if exists && !holds(to, a.Cluster, id.Name) {
		return errkind.Invalid.Errorf("%q is not this cluster's credential %q, so it is not replaced; remove it, or choose another file with --to", to, id.Name)
	}
	earlier := slices.DeleteFunc(slices.Clone(a.Issued), func(e config.Issued) bool { return e.Name != id.Name })
	if slices.ContainsFunc(earlier, func(e config.Issued) bool { return e.Role == pki.Node }) {
		return errkind.Invalid.Errorf("%s is a node's name; choose another", id.Name)
	}
	client, err := a.NewClient(id, seeds, now)
	if err != nil {
		return err
	}
	save := client.Save
	if exists {
		save = client.Replace
	}
	if err := save(to); err != nil {
		return err
	}
	if len(earlier) > 0 {
		show.Warn(cmd.ErrOrStderr(), "this does not end the earlier credentials of that name; once it is in use, run strew credential revoke %s --older", show.Word(id.Name))
	}
	made := describe(a.Issued[len(a.Issued)-1], valid)
	if show.WantsJSON(cmd) {
		return show.JSON(cmd.OutOrStdout(), struct {
			Config string `json:"config"`
			listed
		}{to, made})
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "wrote %s for %s %s, with serial %s, valid until %s\nIt holds a private key. Use it with --config or STREW_CONFIG.\n",
		show.Word(to), made.Role, show.Text(made.Name), made.Serial, made.Expires.Format(time.DateOnly))
	return err
}

// holds reports whether a file is the config of that client or admin.
func holds(path string, clusterID cluster.ID, name string) bool {
	file, err := config.LoadClient(path)
	if err != nil {
		return false
	}
	id, err := file.Credential.Identity()
	return err == nil && id.Cluster == clusterID && id.Name == name
}

// authorityAndSeeds takes the nodes to list from the config. Where that has been
// lost, a node's file will do, so that an admin can be issued again.
func authorityAndSeeds(cmd *cobra.Command) (*config.Authority, []config.Seed, error) {
	c, configErr := loadConfig(cmd)
	if configErr == nil {
		a, err := loadAuthority(cmd, c.Cluster)
		return a, c.Nodes, err
	}
	path, err := authorityPath(cmd)
	if err != nil {
		return nil, nil, configErr
	}
	a, err := config.LoadAuthority(path)
	if err != nil {
		return nil, nil, err
	}
	for _, e := range slices.Backward(a.Issued) {
		if e.Role != pki.Node {
			continue
		}
		if file, err := config.LoadNode(access.NodePath(path, cluster.NodeName(e.Name))); err == nil && file.Cluster == a.Cluster {
			return a, config.Seeds(file.Roster), nil
		}
	}
	return nil, nil, configErr
}
