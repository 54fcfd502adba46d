package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/program"
	"github.com/strew/strew/internal/base/show"
)

func init() { cobra.EnableCommandSorting = false }

// Main runs the process's command line and returns its exit code. A first
// interrupt lets the command clean up, and a second ends the process.
func Main() int {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		cancel()
		<-signals
		os.Exit(int(errkind.Other))
	}()
	return Run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
}

// Run runs one command line and returns its exit code.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand()
	started := false
	eachCommand(root, func(cmd *cobra.Command) { noteStart(cmd, &started) })
	root.SetArgs(append([]string{}, args...)) // nil would mean os.Args
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	document := &trackingWriter{Writer: stdout}
	if mentionsJSON(args) {
		root.SetOut(document)
	}

	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case !started && errkind.Of(err) == errkind.Other:
		err = errkind.Invalid.Errorf("%w; see %s --help", err, cmd.CommandPath())
	case ctx.Err() != nil && errors.Is(err, context.Canceled) && errkind.Of(err) != errkind.Uncertain:
		err = errors.New("interrupted")
	}
	code, message := int(errkind.Of(err)), show.Line(err.Error())
	fmt.Fprintf(stderr, "strew: %s\n", message)
	wantsJSON := show.WantsJSON(cmd) || !started && mentionsJSON(args)
	if wantsJSON && !document.written.Load() {
		_ = show.JSON(stdout, errorDocument{message, code}) // the exit code says it too
	}
	return code
}

// errorDocument is what --json prints for a command that failed with no result.
type errorDocument struct {
	Error    string `json:"error"`
	ExitCode int    `json:"exit_code"`
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "strew",
		Short: "An object store that works out its own redundancy",
		Long: `strew is an object store that works out its own redundancy from what you ask of
it, and then checks that prediction by breaking a real cluster.`,
		Example: `  strew demo
  strew local up
  strew store photo.jpg
  strew get photo.jpg copy.jpg`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	session.AddFlags(root.PersistentFlags())
	root.PersistentFlags().Bool("json", false, "print the result as JSON")
	addCommands(root)
	program.Finish(root)
	eachCommand(root, refuseUnknownSubcommands)
	return root
}

func eachCommand(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, sub := range cmd.Commands() {
		eachCommand(sub, visit)
	}
}

// noteStart has a command set *started when it begins to run. An error before that comes
// from cobra and has no kind, so Run treats it as wrong usage.
func noteStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
}

// refuseUnknownSubcommands makes a command that only groups others fail on a misspelt
// subcommand. Cobra would print the help and exit 0.
func refuseUnknownSubcommands(cmd *cobra.Command) {
	if cmd.Runnable() {
		return
	}
	cmd.Args, cmd.SuggestionsMinimumDistance = cobra.ArbitraryArgs, 2
	cmd.FParseErrWhitelist.UnknownFlags = true // they were meant for the misspelt command
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := cmd.CommandPath()
		if len(args) == 0 {
			fmt.Fprint(cmd.ErrOrStderr(), cmd.UsageString(), "\n")
			return errkind.Invalid.Errorf("no command was given; choose one of those above")
		}
		if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
			return errkind.Invalid.Errorf("there is no command %q; try %s %s", args[0], path, similar[0])
		}
		return errkind.Invalid.Errorf("there is no command %q; see %s --help", args[0], path)
	}
}

// mentionsJSON looks for --json without parsing, which may fail before it gets there.
func mentionsJSON(args []string) bool {
	if end := slices.Index(args, "--"); end >= 0 {
		args = args[:end]
	}
	return slices.ContainsFunc(args, func(arg string) bool {
		value, given := strings.CutPrefix(arg, "--json=")
		on, _ := strconv.ParseBool(value)
		return arg == "--json" || given && on
	})
}

// A trackingWriter records whether anything has been written.
type trackingWriter struct {
	io.Writer
	written atomic.Bool
}

func (w *trackingWriter) Write(p []byte) (int, error) {
	w.written.Store(true)
	return w.Writer.Write(p)
}
