package nodecmd

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/program"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/node"
)

// Main runs strew-node and returns its exit code.
func Main(args []string, stdout, stderr io.Writer) int {
	err := Run(context.Background(), args, stdout, stderr, func() {})
	if err == nil {
		return 0
	}
	fmt.Fprintln(stderr, "strew-node:", show.Line(err.Error()))
	return int(errkind.Of(err))
}

// Run carries out a command line. A node calls listening once it does, and runs
// until the context ends or the process gets SIGTERM or SIGINT.
func Run(ctx context.Context, args []string, stdout, stderr io.Writer, listening func()) error {
	root := Command(listening)
	root.SetArgs(append([]string{}, args...)) // cobra takes nil for os.Args
	root.SetOut(stdout)
	root.SetErr(stderr)
	return root.ExecuteContext(ctx)
}

// Command returns the root of strew-node's commands.
func Command(listening func()) *cobra.Command {
	var s settings
	root := &cobra.Command{
		Use:   "strew-node --config FILE --data-dir DIR",
		Short: "Run one storage node of a strew cluster",
		Long: `Run one storage node of a strew cluster, until SIGTERM or Ctrl-C.

Each flag can be set in the environment instead: --data-dir as
STREW_NODE_DATA_DIR, and so on. A flag that is given wins.`,
		Example:       "  strew-node --config /etc/strew/node.json --data-dir /var/lib/strew",
		Args:          program.NoArguments,
		SilenceErrors: true, SilenceUsage: true, DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := s.complete(cmd); err != nil {
				return err
			}
			return serve(cmd.Context(), &s, cmd.ErrOrStderr(), listening)
		},
	}
	s.addFlags(root)
	root.AddCommand(healthCommand(&s))
	program.Finish(root)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return errkind.Invalid.Errorf("%s; see %s --help", show.Line(err.Error()), cmd.CommandPath())
	})
	return root
}

func serve(ctx context.Context, s *settings, stderr io.Writer, listening func()) error {
	if s.DataDir == "" {
		return errkind.Invalid.Errorf("the node has no data directory; name one with --data-dir or %s", variable("data-dir"))
	}
	options := &slog.HandlerOptions{Level: slog.Level(s.level)}
	s.Log = slog.New(slog.NewTextHandler(stderr, options))
	if s.format == jsonFormat {
		s.Log = slog.New(slog.NewJSONHandler(stderr, options))
	}
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	n, err := node.Start(ctx, s.Config)
	if err != nil {
		return err
	}
	listening()
	<-ctx.Done()
	stop() // a second signal ends the process at once
	s.Log.Info("stopping", "reason", context.Cause(ctx))
	if err := n.Close(); err != nil {
		return fmt.Errorf("the node did not stop cleanly: %w", err)
	}
	s.Log.Info("stopped")
	return nil
}
