package nodecmd

import (
	"cmp"
	"fmt"
	"net"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/base/program"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/wire"
)

func healthCommand(s *settings) *cobra.Command {
	timeout := 5 * time.Second
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Ask the running node whether it serves",
		Long: `Ask the running node whether it serves, over TLS with its own certificate.
Give it the node's --config and --listen, or run it in the node's environment.

It exits 0 if the node answers for all its records, and 1 if it is silent or
still waits for something, as Docker's HEALTHCHECK expects.`,
		Example: "  strew-node health --config /etc/strew/node.json",
		Args:    program.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := s.complete(cmd); err != nil {
				return err
			}
			file, err := config.LoadNode(s.File)
			if err != nil {
				return err
			}
			addr := dialable(cmp.Or(s.Listen, s.Advertise, file.Self().Addr))
			via, err := wire.TLS(file.Credential, file.Name, addr)
			if err != nil {
				return err
			}
			status, err := wire.Status.Call(cmd.Context(), via, timeout, 0, &wire.None{})
			switch {
			case err != nil:
				return errkind.Other.Errorf("%s does not answer at %s (%w); see its log", file.Name, addr, err)
			case status.Waiting != "":
				return errkind.Other.Errorf("%s does not serve yet: %s", file.Name, show.Text(status.Waiting))
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s serves, at epoch %d\n", file.Name, status.Epoch)
			return nil
		},
	}
	cmd.Flags().Var(flagvalue.Duration(&timeout, flagvalue.PositiveDuration), "timeout", "how long to wait for the answer")
	return cmd
}

// dialable turns an address that binds every interface into one on loopback.
func dialable(listen string) string {
	host, port, _ := net.SplitHostPort(listen) // checked when it was read
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port)
}
