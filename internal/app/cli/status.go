package cli

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

func statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show the nodes, the buckets' health and what needs attention",
		Long: `Show the nodes with their space and measured uptime, and for each bucket how many
more failures its worst object survives, what repair still has to do, and its
unfinished uploads. What the nodes cannot mend is named, with the command that does.

It goes by what the nodes know, and exits 0 whatever that is. To have every byte
reread, and an exit code for it, use strew check.`,
		Example: `  strew status
  strew status --json | jq -e .healthy`,
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withPeers(cmd, func(p *peers.Peers) error {
				s, err := admin.Inspect(cmd.Context(), p)
				if err != nil {
					return err
				}
				d := describeStatus(s, p.Identity, p.Now())
				if show.WantsJSON(cmd) {
					return show.JSON(cmd.OutOrStdout(), d)
				}
				return d.write(cmd.OutOrStdout())
			})
		},
	}
}

// A statusDocument is the JSON of status, from which its words are made too.
type statusDocument struct {
	Cluster      cluster.ID          `json:"cluster"`
	Epoch        cluster.Epoch       `json:"epoch"`
	Healthy      bool                `json:"healthy"`
	MapCanChange bool                `json:"map_can_change"`
	Leader       cluster.NodeName    `json:"leader,omitempty"`
	Change       *changeProgress     `json:"change,omitempty"`
	Nodes        []nodeStatus        `json:"nodes"`
	Buckets      []bucketStatus      `json:"buckets"`
	Measured     plancmd.Measurement `json:"measured"`
	Warnings     []string            `json:"warnings"`
	plancmd.JointFailures
}

type changeProgress struct {
	Stage admin.Stage `json:"stage"`
	Done  int         `json:"done"`
	Total int         `json:"total"`
	// Obstacles says what it is waiting for, if that is more than time.
	Obstacles []string `json:"obstacles"`
}

type nodeStatus struct {
	Name      cluster.NodeName    `json:"name"`
	Alive     bool                `json:"alive"`
	State     admin.NodeState     `json:"state"`
	Role      cluster.Role        `json:"role,omitempty"`
	Addr      string              `json:"addr"`
	Zone      cluster.Zone        `json:"zone,omitempty"`
	UsedBytes int64               `json:"used_bytes"`
	FreeBytes int64               `json:"free_bytes"`
	Waiting   string              `json:"waiting,omitempty"`
	Notices   []string            `json:"notices,omitempty"`
	Expires   time.Time           `json:"certificate_expires,omitzero"`
	Measured  plancmd.Measurement `json:"measured"`
}

type bucketStatus struct {
	bucketDocument
	Objects    int64 `json:"objects"`
	Degraded   int64 `json:"degraded"`
	Lost       int64 `json:"lost"`
	Margin     *int  `json:"margin"` // nil if there are no objects
	Unreadable int   `json:"unreadable_partitions"`
	Partial    bool  `json:"partial"`
	Repair     struct {
		Seats    int64 `json:"seats"`
		Replicas int64 `json:"replicas"`
		Moves    int64 `json:"moves"`
		Stuck    int64 `json:"stuck"`
	} `json:"repair"`
	OffPlan        int64   `json:"off_plan"`
	Exposed        int64   `json:"exposed"`
	Uploads        int64   `json:"uploads"`
	UploadBytes    int64   `json:"upload_bytes"`
	LostUploads    int64   `json:"lost_uploads"`
	Unavailability float64 `json:"unavailability"`
	Error          float64 `json:"unavailability_error,omitzero"`
	MissesTarget   bool    `json:"misses_target"`
	Advice         *advice `json:"advice,omitempty"`
	// These are 0 unless Unavailability takes them in place of what the bucket assumes.
	MeasuredP     float64 `json:"measured_p,omitzero"`
	MeasuredZoneP float64 `json:"measured_zone_p,omitzero"`

	AutoPlan *autoPlan `json:"auto_plan,omitempty"`
}

func describeStatus(s *admin.Status, own pki.Identity, now time.Time) statusDocument {
	d := statusDocument{
		Cluster: s.Map.Cluster, Epoch: s.Map.Epoch, Leader: s.Leader(), MapCanChange: s.Leader() != "",
		Buckets: []bucketStatus{}, Measured: measurement(s.MeasuredAll()),
		JointFailures: plancmd.DescribeJointFailures(s.Fit().Estimate, s.FailTogether()),
	}
	d.Healthy = d.MapCanChange
	if progress, moving := s.Progress(); moving {
		d.Change = &changeProgress{progress.Stage, progress.Done, progress.Total, orEmpty(progress.Obstacles)}
	}
	for _, n := range s.Nodes {
		node := nodeStatus{
			Name: n.Name, Alive: n.Alive, State: n.State(), Role: n.Role, Addr: n.Addr, Zone: n.Zone,
			UsedBytes: n.Report.UsedBytes, FreeBytes: n.Report.FreeBytes, Waiting: n.Report.Waiting, Notices: n.Report.Notices,
			Measured: measurement(s.Measured(n.Name)),
		}
		if n.Alive {
			node.Expires = time.Unix(n.Report.Expires, 0).UTC()
		}
		d.Nodes = append(d.Nodes, node)
		d.Healthy = d.Healthy && (node.State == admin.Up || n.Role != cluster.Active)
	}
	for _, b := range s.Buckets {
		d.Buckets = append(d.Buckets, describeHealth(s, b))
		d.Healthy = d.Healthy && b.Degraded+b.Lost == 0 && b.Unreadable == 0
	}
	d.Warnings = orEmpty(warnings(s, own, now))
	return d
}

func describeHealth(s *admin.Status, b admin.BucketStatus) bucketStatus {
	a := s.Advise(b.Bucket)
	d := bucketStatus{
		bucketDocument: describeBucket(s.Map.Roster(), b.Bucket),
		Objects:        b.Objects, Degraded: b.Degraded, Lost: b.Lost, Unreadable: b.Unreadable, Partial: b.Partial,
		OffPlan: b.OffPlan, Exposed: b.Exposed,
		Uploads: b.Uploads, UploadBytes: b.UploadBytes, LostUploads: b.LostUploads,
		Unavailability: a.Now.Unavailability, Error: a.Now.Error, MissesTarget: a.MissesTarget, Advice: advise(s.Map, b.Bucket, a),
		MeasuredZoneP: a.ZoneP, AutoPlan: describeAuto(s, b.Bucket, a),
	}
	if a.Measured {
		d.MeasuredP = a.P
	}
	d.Repair.Seats, d.Repair.Replicas, d.Repair.Moves, d.Repair.Stuck = b.Seats, b.Replicas, b.Moves, b.Stuck
	if b.Unreadable > 0 {
		d.Margin = new(min(b.Margin, -1))
	} else if b.Objects > 0 {
		d.Margin = &b.Margin
	}
	return d
}
