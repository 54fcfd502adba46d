package cli

import (
	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
)

// configuredPlan is how `plan` learns of the configured cluster.
func configuredPlan(cmd *cobra.Command) (c plancmd.Cluster, err error) {
	err = withPeers(cmd, func(p *peers.Peers) error {
		s, err := admin.Nodes(cmd.Context(), p)
		if err != nil {
			return err
		}
		m, b, err := p.Bucket(cmd.Context(), cluster.BucketName(session.Bucket(cmd)))
		if err != nil {
			return err
		}
		fit := s.Fit()
		c = plancmd.Cluster{
			Roster: m.Roster(), Goal: b.PlannedGoal(), Plan: b.Plan,
			Measured: measurement(s.MeasuredAll()), Cautious: fit.Cautious,
			Estimate: fit.Estimate, Together: s.FailTogether(),
		}
		for _, n := range m.Active() {
			c.Names = append(c.Names, n.Name)
		}
		return nil
	})
	return c, err
}

func measurement(m admin.Measurement) plancmd.Measurement {
	return plancmd.Measurement{ObservedSeconds: m.Observed.Seconds(), Outages: m.Outages, Share: m.Share, Error: m.Error, Low: m.Low, High: m.High}
}
