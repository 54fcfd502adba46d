package accesscmd

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dustin/go-humanize/english"

	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/ops/admin/access"
	"github.com/strew/strew/internal/rpc/pki"
)

// Renew returns `cluster renew`.
func Renew() *cobra.Command {
	var r access.Renewal
	var offline bool
	cmd := &cobra.Command{
		Use:   "renew",
		Short: "Replace the certificates, gossip key or CA, without downtime",
		Long: `Give every node and this config a new key and certificate. The command writes the
nodes' files beside the authority's, for you to copy to their hosts and restart the
nodes one at a time. Run it again after that: it checks the nodes, and says what
comes next. At the end it revokes the nodes' earlier certificates.

A new gossip key or CA takes three such rounds. The CA is replaced unasked in its
last ten years. The exit code is 7 if what it asked for is not done yet.`,
		Example: `  strew cluster renew
  strew cluster renew --gossip-key`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return renew(cmd, r, offline) },
	}
	cmd.Flags().BoolVar(&r.GossipKey, "gossip-key", false, "also replace the gossip key")
	cmd.Flags().BoolVar(&r.CA, "ca", false, "also replace the CA; every client then needs a new credential")
	cmd.Flags().BoolVar(&offline, "offline", false, "write the files without asking the nodes, as when certificates have expired")
	addAuthorityFlag(cmd)
	return cmd
}

type renewDocument struct {
	Done      bool              `json:"done"`
	Round     int               `json:"round"`
	Rounds    int               `json:"rounds"`
	GossipKey bool              `json:"gossip_key"`
	CA        bool              `json:"ca"`
	Restart   []access.NodeFile `json:"restart"`
	Reissue   []listed          `json:"reissue"`
	Replaced  pki.Serial        `json:"replaced_admin,omitempty"`
}

func renew(cmd *cobra.Command, r access.Renewal, offline bool) (err error) {
	if r.Config, err = session.ConfigPath(cmd); err != nil {
		return err
	}
	if r.Authority, err = authorityPath(cmd); err != nil {
		return err
	}
	if !offline {
		if r.Peers, err = session.Peers(cmd); errors.Is(err, errkind.Denied) {
			return fmt.Errorf("%w; if certificates have expired, add --offline", err)
		} else if err != nil {
			return err
		}
		defer r.Peers.Close()
	}
	r.Now = time.Now()
	step, err := r.Step(cmd.Context())
	if err != nil {
		return err
	}
	d := renewDocument{step.Done, step.Round, step.Rounds, step.GossipKey, step.CA, append([]access.NodeFile{}, step.Restart...), []listed{}, step.Replaced}
	for _, e := range step.Reissue {
		d.Reissue = append(d.Reissue, describe(e, valid))
	}
	if show.WantsJSON(cmd) {
		err = show.JSON(cmd.OutOrStdout(), d)
	} else {
		err = d.write(cmd.OutOrStdout(), r.Config)
	}
	if err == nil && !step.Advanced && !offline {
		return errkind.CheckFailed.Errorf("the renewal waits for %s and %s; see to those, and run strew cluster renew again",
			show.Count(len(d.Restart), "node"), show.Count(len(d.Reissue), "credential"))
	}
	return err
}

// subject names all that is being renewed.
func (d renewDocument) subject() string {
	renewed := []string{"the certificates"}
	if d.GossipKey {
		renewed = append(renewed, "the gossip key")
	}
	if d.CA {
		renewed = append(renewed, "the CA")
	}
	return english.WordSeries(renewed, "and")
}

func (d renewDocument) write(out io.Writer, configPath string) error {
	var w strings.Builder
	what := d.subject()
	if d.Done {
		_, err := fmt.Fprintf(out, "Renewed %s. The nodes' earlier certificates are refused from now on.\n", what)
		return err
	}
	fmt.Fprintf(&w, "Renewing %s: round %d of %d.\n", what, d.Round, d.Rounds)
	if d.Replaced != "" {
		fmt.Fprintf(&w, "\n%s has a new certificate. Replace its copies, restart what uses them, and then run\n  strew credential revoke %s\n", show.Word(configPath), d.Replaced)
	}
	if len(d.Restart) > 0 {
		w.WriteString("\nFor one node after another: run strew cluster can-stop NODE --wait 10m, copy its file\nto its host in place of the old one, and restart it.\n")
		for _, n := range d.Restart {
			fmt.Fprintf(&w, "  %s  %s\n", n.Name, show.Word(n.File))
		}
	}
	if len(d.Reissue) > 0 {
		w.WriteString("\nThese credentials are the old CA's. Issue each that is still wanted again, put the new\nfile in its place, and revoke the old one.\n")
		for _, e := range d.Reissue {
			fmt.Fprintf(&w, "  %s\n", show.Line(strings.TrimSpace(fmt.Sprintf("%s  %s %s  %s", e.Serial, e.Role, e.Name, strings.Join(e.Grants, " ")))))
		}
	}
	w.WriteString("\nThen run strew cluster renew again.\n")
	_, err := io.WriteString(out, w.String())
	return err
}
