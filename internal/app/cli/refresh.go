package cli

import (
	"cmp"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
)

const (
	// minRefresh is well above the nodes' default grace period. Until that has passed, an
	// old dealing is still on the disks, so refreshing more often would protect nothing.
	minRefresh = time.Hour
	// maxRefresh is as long as a cluster's CA lasts.
	maxRefresh = 100 * flagvalue.Year
)

// A refreshFlag is --refresh, of bucket create and bucket set.
type refreshFlag struct {
	age   time.Duration
	given bool
}

func addRefreshFlag(cmd *cobra.Command) *refreshFlag {
	f := &refreshFlag{}
	cmd.Flags().Var(f, "refresh", "have the nodes reshare each object when its dealing is this old, such as 90d; 0 for never")
	return f
}

// Set parses the flag's text.
func (f *refreshFlag) Set(text string) error {
	err := flagvalue.Duration(&f.age, flagvalue.DurationRange{Max: maxRefresh}).Set(text)
	if err != nil || f.age != 0 && f.age < minRefresh {
		return errors.New("write a time from 1h to 100y, like 90d, or 0 for never")
	}
	f.given = true
	return nil
}

func (f *refreshFlag) String() string {
	return flagvalue.Duration(&f.age, flagvalue.AnyDuration).String()
}

// Type names the flag's value in the help.
func (*refreshFlag) Type() string { return "duration" }

// applyTo gives a copy of a bucket the flag's value, if it was given.
func (f *refreshFlag) applyTo(b *cluster.Bucket) {
	if f.given {
		b.RefreshSeconds = int64(f.age / time.Second)
	}
}

// refreshInWords is empty for a bucket without a schedule.
func refreshInWords(b cluster.Bucket) string {
	return show.When(b.RefreshSeconds != 0, "every "+show.Seconds(float64(b.RefreshSeconds)))
}

// refreshClause says what a bucket's schedule is, or after a dry run would be.
func refreshClause(b cluster.Bucket, dryRun bool) string {
	verb := "is"
	if dryRun {
		verb = "would be"
	}
	return verb + " refreshed " + cmp.Or(refreshInWords(b), "on no schedule")
}
