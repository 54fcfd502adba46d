package cli

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/s3"
	"github.com/strew/strew/internal/base/version"
	"github.com/strew/strew/internal/nodecmd"
)

var programs = map[string]func() *cobra.Command{
	"strew":      rootCommand,
	"strew-node": func() *cobra.Command { return nodecmd.Command(func() {}) },
	"strew-s3":   s3.Command,
}

// invocations returns the words of each of strew's commands in a shell script
// that has no quoted spaces.
func invocations(script string) (all [][]string) {
	for _, command := range regexp.MustCompile(`\n|\||&&`).Split(script, -1) {
		command, _, _ = strings.Cut(command, " > ")
		if words := strings.Fields(strings.ReplaceAll(command, "'", "")); len(words) > 0 && strings.HasPrefix(words[0], "strew") {
			all = append(all, words)
		}
	}
	return all
}

// parse does what cobra does before it runs a command, and returns that one's path.
func parse(words []string) (string, error) {
	root, ok := programs[words[0]]
	if !ok {
		return "", errors.New("there is no such program")
	}
	cmd, rest, err := root().Find(words[1:])
	if err == nil {
		cmd.FParseErrWhitelist.UnknownFlags = false
		err = cmd.ParseFlags(rest)
	}
	if err != nil {
		return "", err
	}
	args := cmd.Flags().Args()
	if cmd.HasSubCommands() && len(args) > 0 {
		return "", fmt.Errorf("there is no command %q", args[0])
	}
	return cmd.CommandPath(), cmp.Or(cmd.ValidateArgs(args), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
}

func TestEveryCommandHasAnExampleThatParses(t *testing.T) {
	for _, root := range programs {
		eachCommand(root(), func(cmd *cobra.Command) {
			if cmd.Hidden {
				return
			}
			shown := false
			for _, words := range invocations(cmd.Example) {
				path, err := parse(words)
				if err != nil {
					t.Errorf("%s has the example %q: %v", cmd.CommandPath(), words, err)
				}
				shown = shown || strings.HasPrefix(path+" ", cmd.CommandPath()+" ")
			}
			if !shown || cmd.Short == "" {
				t.Errorf("%s lacks a summary, or an example of itself", cmd.CommandPath())
			}
		})
	}
}

func TestAWrongExampleIsNoticed(t *testing.T) {
	wrong := invocations(`strew stroe x | strew local upp && strew bucket --force
		strew ls --bogus
		strew stat
		strew local up --nodes many
		strew-node --away soon
		strew-s3 serve
		strew-s4`)
	if len(wrong) != 9 {
		t.Fatalf("the commands are %q", wrong)
	}
	for _, words := range wrong {
		if _, err := parse(words); err == nil {
			t.Errorf("%q parses", words)
		}
	}
}

func TestEveryProgramHasAVersionHelpAndCompletion(t *testing.T) {
	for name, program := range programs {
		for _, c := range []struct {
			args, want string
			fails      bool
		}{
			{args: "--version", want: name + " " + version.String() + "\n"},
			{args: "help", want: "Examples:"},
			{args: "help completion", want: name + " completion zsh >"},
			{args: "help nothing", want: `no command "nothing"`, fails: true},
			{args: "completion bash", want: "__start_" + name + " " + name},
			{args: "completion zsh", want: "#compdef " + name},
			{args: "completion fish", want: "complete -c " + name},
			{args: "completion csh", want: "bash, zsh or fish", fails: true},
			{args: "completion", want: "bash, zsh or fish", fails: true},
			{args: "__complete --conf", want: "--config\t"},
			{args: "__complete help comp", want: "completion\t"},
		} {
			var out bytes.Buffer
			root := program()
			root.SetArgs(strings.Fields(c.args))
			root.SetOut(&out)
			root.SetErr(&out)
			err := root.ExecuteContext(t.Context())
			if got := fmt.Sprint(&out, err); (err != nil) != c.fails || !strings.Contains(got, c.want) {
				t.Errorf("%s %s: got %s, want %q", name, c.args, got, c.want)
			}
		}
	}
}
