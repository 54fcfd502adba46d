package accesscmd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin/access"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// Credential returns `credential` with its subcommands.
func Credential() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "credential",
		Short: "Issue, list and revoke the credentials of clients and admins",
		Long: `Issue, list and revoke credentials. Each is a config file with a private key.
To renew one, issue it again under its name and revoke that name with --older.
The nodes' certificates are renewed by strew cluster renew.`,
		Example: `  strew credential issue backup --write archive --read photos
  strew credential revoke backup`,
	}
	addAuthorityFlag(cmd)
	cmd.AddCommand(issueCommand(), lsCommand(), revokeCommand())
	return cmd
}

func addAuthorityFlag(cmd *cobra.Command) {
	cmd.PersistentFlags().String("authority", "", "the `file` that issues certificates (default authority.json beside the config)")
}

// authorityPath returns the path of an authority's file that exists.
func authorityPath(cmd *cobra.Command) (string, error) {
	path := cmd.Flag("authority").Value.String()
	if path == "" {
		beside, err := session.ConfigPath(cmd)
		if err != nil {
			return "", err
		}
		path = filepath.Join(filepath.Dir(beside), localcluster.AuthorityName+".json")
	}
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return "", errkind.Invalid.Errorf("this takes the cluster's authority, and there is no %q; give --authority the file that strew cluster init wrote", path)
	}
	return path, nil
}

// loadAuthority returns the authority of this cluster.
func loadAuthority(cmd *cobra.Command, id cluster.ID) (*config.Authority, error) {
	path, err := authorityPath(cmd)
	if err != nil {
		return nil, err
	}
	a, err := config.LoadAuthority(path)
	if err == nil && a.Cluster != id {
		return nil, errkind.Invalid.Errorf("%q is the authority of another cluster; give --authority this one's", path)
	}
	return a, err
}

func loadConfig(cmd *cobra.Command) (*config.Client, error) {
	path, err := session.ConfigPath(cmd)
	if err != nil {
		return nil, err
	}
	return config.LoadClient(path)
}

// A listed credential is one line of ls.
type listed struct {
	Name    string     `json:"name"`
	Role    pki.Role   `json:"role"`
	Grants  []string   `json:"grants"`
	Serial  pki.Serial `json:"serial"`
	Expires time.Time  `json:"expires,omitzero"`
	State   state      `json:"state"`
}

type state string

const (
	valid   state = "valid"
	revoked state = "revoked"
	expired state = "expired"
	unknown state = "unknown" // the cluster did not answer
)

func describe(e config.Issued, s state) listed {
	return listed{e.Name, e.Role, append([]string{}, e.Grants...), e.Serial, e.Expires, s}
}

func lsCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:     "ls",
		Short:   "List the credentials that the authority has issued",
		Long:    "List the certificates that the authority has issued, oldest first, with those of the nodes.",
		Example: "  strew credential ls --all",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return ls(cmd, all) },
	}
	cmd.Flags().BoolVar(&all, "all", false, "also list those that are revoked or have expired")
	return cmd
}

func ls(cmd *cobra.Command, all bool) error {
	c, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	a, err := loadAuthority(cmd, c.Cluster)
	if err != nil {
		return err
	}
	var m *cluster.Map
	if p, err := peers.Connect(cmd.Context(), peers.Defaults(), c); err != nil {
		show.Warn(cmd.ErrOrStderr(), "only the cluster knows which are revoked: %v", err)
	} else {
		p.Refresh(cmd.Context(), p.Map())
		m = p.Map()
		p.Close()
	}
	rows := []listed{}
	for _, e := range a.Issued {
		if s := stateOf(e, m); all || s == valid || s == unknown {
			rows = append(rows, describe(e, s))
		}
	}
	if show.WantsJSON(cmd) {
		return show.JSON(cmd.OutOrStdout(), map[string][]listed{"credentials": rows})
	}
	table := show.Table(cmd.OutOrStdout())
	fmt.Fprintln(table, "NAME\tROLE\tSTATE\tEXPIRES\tSERIAL\tGRANTS")
	for _, r := range rows {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", show.Text(r.Name), show.Line(string(r.Role)), r.State,
			r.Expires.Format(time.DateOnly), show.Line(string(r.Serial)), show.Line(strings.Join(r.Grants, " ")))
	}
	return table.Flush()
}

func stateOf(e config.Issued, m *cluster.Map) state {
	switch {
	case e.Expires.Before(time.Now()):
		return expired
	case m == nil:
		return unknown
	case slices.Contains(m.Revoked, string(e.Serial)):
		return revoked
	}
	return valid
}

type revocation struct{ older, unlisted bool }

func revokeCommand() *cobra.Command {
	var o revocation
	cmd := &cobra.Command{
		Use:   "revoke NAME|SERIAL...",
		Short: "Have the nodes refuse credentials from now on",
		Long: `Have the nodes refuse credentials from their next request on, also on connections
that are open. A name stands for every certificate that was issued under it.

It refuses to revoke the credential that it runs with, so an admin is always left,
and the certificate of a node that is still in the roster.`,
		Example: `  strew credential revoke backup
  strew credential revoke admin --older`,
		Args: cobra.MinimumNArgs(1),
		RunE: o.run,
	}
	cmd.Flags().BoolVar(&o.older, "older", false, "keep the newest certificate of each name")
	cmd.Flags().BoolVar(&o.unlisted, "unlisted", false, "take serials as they are given, without the authority's file")
	cmd.MarkFlagsMutuallyExclusive("older", "unlisted")
	return cmd
}

func (o *revocation) run(cmd *cobra.Command, args []string) error {
	p, err := session.Peers(cmd)
	if err != nil {
		return err
	}
	defer p.Close()
	var issued []config.Issued
	if !o.unlisted {
		a, err := loadAuthority(cmd, p.Identity.Cluster)
		if err != nil {
			return err
		}
		issued = a.Issued
	}
	rows, serials := []listed{}, []pki.Serial{}
	for _, arg := range args {
		chosen, err := o.choose(issued, arg)
		if err != nil {
			return err
		}
		for _, e := range chosen {
			if !slices.Contains(serials, e.Serial) {
				rows = append(rows, describe(e, revoked))
				serials = append(serials, e.Serial)
			}
		}
	}
	unaware, err := access.Revoke(cmd.Context(), p, issued, serials)
	if err != nil {
		return err
	}
	if len(unaware) > 0 {
		show.Warn(cmd.ErrOrStderr(), "%s did not answer, and will refuse them once back in touch with the other nodes", peers.List(unaware))
	}
	if show.WantsJSON(cmd) {
		return show.JSON(cmd.OutOrStdout(), map[string][]listed{"revoked": rows})
	}
	if len(rows) == 0 {
		fmt.Fprintln(cmd.OutOrStdout(), "there is no older credential to revoke")
	}
	for _, r := range rows {
		fmt.Fprintln(cmd.OutOrStdout(), show.Line(strings.TrimSpace(fmt.Sprintf("revoked %s %s %s", r.Serial, r.Role, r.Name))))
	}
	return nil
}

func (o *revocation) choose(issued []config.Issued, arg string) ([]config.Issued, error) {
	if !o.unlisted {
		return access.Select(issued, arg, o.older)
	}
	serial, err := pki.ParseSerial(arg)
	return []config.Issued{{Serial: serial}}, err
}
