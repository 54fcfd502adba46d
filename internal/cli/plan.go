package cli

import (
	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/cli/session"
	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/plan"
)

func configuredPlan(cmd *cobra.Command) (int, plan.Goal, plan.Plan, error) {
	p, err := session.Peers(cmd)
	if err != nil {
		return 0, plan.Goal{}, plan.Plan{}, err
	}
	defer p.Close()
	m, b, err := p.Bucket(cmd.Context(), cluster.BucketName(session.Bucket(cmd)))
	if err != nil {
		return 0, plan.Goal{}, plan.Plan{}, err
	}
	return len(m.Active()), b.Goal, b.Plan, nil
}
