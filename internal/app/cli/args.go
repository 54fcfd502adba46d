package cli

import (
	"errors"
	"math"

	"github.com/spf13/cobra"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// many is no bound on the number of arguments.
const many = math.MaxInt

// takes checks the number of arguments, and answers with the command's usage.
func takes(minArgs, maxArgs int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < minArgs:
			return errkind.Invalid.Errorf("an argument is missing; the usage is %s", cmd.UseLine())
		case len(args) > maxArgs:
			return errkind.Invalid.Errorf("the argument %q is one too many; the usage is %s", args[maxArgs], cmd.UseLine())
		}
		return nil
	}
}

// optional returns args[i], or fallback if there are too few.
func optional(args []string, i int, fallback string) string {
	if i < len(args) {
		return args[i]
	}
	return fallback
}

// versionFlag is --if-version. It refuses to be empty, which is what a script's
// unset variable gives, and would mean no condition.
type versionFlag client.Version

func (v *versionFlag) String() string { return string(*v) }
func (v *versionFlag) Type() string   { return "version" }
func (v *versionFlag) Set(text string) error {
	if text == "" {
		return errors.New("give the version that strew stat prints")
	}
	*v = versionFlag(text)
	return nil
}

func nodeNames(names []string) []cluster.NodeName {
	nodes := make([]cluster.NodeName, len(names))
	for i, name := range names {
		nodes[i] = cluster.NodeName(name)
	}
	return nodes
}
