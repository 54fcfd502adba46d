package cli

import (
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// many is no bound on the number of arguments.
const many = math.MaxInt

// takes checks the number of arguments, and answers with the command's usage.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return errkind.Invalid.Errorf("an argument is missing; the usage is %s", cmd.UseLine())
		case len(args) > most:
			return errkind.Invalid.Errorf("the argument %q is one too many; the usage is %s", args[most], cmd.UseLine())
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

// withBucket runs an operation on the bucket that the flags name.
func withBucket(cmd *cobra.Command, op func(*client.Bucket) error) error {
	c, err := session.Client(cmd)
	if err != nil {
		return err
	}
	defer c.Close() //nolint:errcheck // it never fails
	return op(c.Bucket(session.Bucket(cmd)))
}

// withPeers runs an operation that goes beyond the public API.
func withPeers(cmd *cobra.Command, op func(*peers.Peers) error) error {
	p, err := session.Peers(cmd)
	if err != nil {
		return err
	}
	defer p.Close()
	return op(p)
}

// result prints the document under --json, and otherwise a line of words.
func result[T any](cmd *cobra.Command, document T, format string, args ...any) error {
	if show.WantsJSON(cmd) {
		return show.JSON(cmd.OutOrStdout(), document)
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), format+"\n", args...)
	return err
}

// orEmpty makes a list that JSON writes as [] instead of null.
func orEmpty[T any](list []T) []T { return append([]T{}, list...) }

func nodeNames(names []string) []cluster.NodeName {
	nodes := make([]cluster.NodeName, len(names))
	for i, name := range names {
		nodes[i] = cluster.NodeName(name)
	}
	return nodes
}
