package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/show"
)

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
