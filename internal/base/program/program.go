package program

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/version"
)

// Finish completes a root that has all its own commands.
func Finish(root *cobra.Command) {
	root.Version = version.String()
	root.SetVersionTemplate(root.Name() + " {{.Version}}\n")
	root.CompletionOptions.DisableDefaultCmd = true
	root.AddCommand(completionCommand(root))
	root.SetHelpCommand(helpCommand(root))
	root.InitDefaultHelpCmd()
}

// completionCommand replaces cobra's, which has no examples, and takes an unknown
// shell for a request for help.
func completionCommand(root *cobra.Command) *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh|fish",
		Short: "Print the script that completes commands and flags in a shell",
		Long: `Print the script that completes commands and flags in a shell. The Debian package
and make install put these in place. Bash needs its package bash-completion, and
zsh a folder that is in $fpath.`,
		Example: fmt.Sprintf(`  %[1]s completion bash > ~/.local/share/bash-completion/completions/%[1]s
  %[1]s completion zsh > ~/.zfunc/_%[1]s
  %[1]s completion fish > ~/.config/fish/completions/%[1]s.fish`, root.Name()),
		ValidArgs: []string{"bash", "zsh", "fish"},
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 || cobra.OnlyValidArgs(cmd, args) != nil {
				return errkind.Invalid.Errorf("name one shell: bash, zsh or fish")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch out := cmd.OutOrStdout(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(out, true)
			case "zsh":
				return root.GenZshCompletion(out)
			default:
				return root.GenFishCompletion(out, true)
			}
		},
	}
}

// helpCommand replaces cobra's, which exits 0 for a command that does not exist.
func helpCommand(root *cobra.Command) *cobra.Command {
	find := func(args []string) (*cobra.Command, error) {
		topic, rest, err := root.Find(args)
		if err != nil || len(rest) > 0 && topic.HasSubCommands() {
			return nil, errkind.Invalid.Errorf("there is no command %q; see %s --help", strings.Join(args, " "), root.Name())
		}
		return topic, nil
	}
	return &cobra.Command{
		Use:     "help [COMMAND]...",
		Short:   "Explain a command",
		Example: "  " + root.Name() + " help " + root.Commands()[0].Name(),
		ValidArgsFunction: func(_ *cobra.Command, args []string, begun string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
			if topic, err := find(args); err == nil {
				for _, sub := range topic.Commands() {
					if sub.IsAvailableCommand() && strings.HasPrefix(sub.Name(), begun) {
						names = append(names, cobra.CompletionWithDesc(sub.Name(), sub.Short))
					}
				}
			}
			return names, cobra.ShellCompDirectiveNoFileComp
		},
		RunE: func(_ *cobra.Command, args []string) error {
			topic, err := find(args)
			if err != nil {
				return err
			}
			topic.InitDefaultHelpFlag()
			topic.InitDefaultVersionFlag()
			return topic.Help()
		},
	}
}

// NoArguments is the Args of a command that has only flags.
func NoArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return errkind.Invalid.Errorf("%s takes no argument %q; see %[1]s --help", cmd.CommandPath(), args[0])
	}
	return nil
}
