package setupcmd

import (
	"context"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
)

// drawNodes draws which node has what. With inspect, it has the holders reread their
// seats; without, it sends nothing, so that the next get meets the failures first.
func (d *demo) drawNodes(ctx context.Context, inspect bool) error {
	nodes, err := d.cluster.List()
	if err != nil {
		return err
	}
	var emptied []cluster.NodeName
	if inspect {
		if emptied, err = d.emptySeats(ctx); err != nil {
			return err
		}
	}
	names, states, seats, records := "        ", "        ", "seat    ", "record  "
	wholeSeats, liveReplicas := 0, 0
	for _, n := range nodes {
		alive, state := n.State == localcluster.Running, "dead"
		if alive {
			state = "up"
		}
		names += d.paint(bold, cell(string(n.Name)))
		states += d.paintOutcome(alive, cell(state))
		switch seat := slices.Index(d.Holders, n.Name); {
		case seat < 0:
			seats += d.paint(faint, cell("·"))
		case alive && !slices.Contains(emptied, n.Name):
			wholeSeats++
			seats += d.paint(green, cell(fmt.Sprint("■ ", seat)))
		default:
			seats += d.paint(red, cell(fmt.Sprint("✗ ", seat)))
		}
		switch {
		case !slices.Contains(d.replicas, n.Name):
			records += d.paint(faint, cell("·"))
		case alive:
			liveReplicas++
			records += d.paint(green, cell("■"))
		default:
			records += d.paint(red, cell("✗"))
		}
	}
	tally := func(have, of, need int) string {
		return d.paintOutcome(have >= need, fmt.Sprintf("%d of %d, need %d", have, of, need))
	}
	d.say("\n%s\n%s\n%s%s\n%s%s\n", names, states,
		seats, tally(wholeSeats, d.Plan.N, d.Plan.Need()), records, tally(liveReplicas, d.Plan.Replicas, d.Plan.ReadQuorum))
	return nil
}

func cell(text string) string { return fmt.Sprintf("%-7s", text) }

func (d *demo) emptySeats(ctx context.Context) (holders []cluster.NodeName, err error) {
	p, err := d.cluster.Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer p.Close()
	key := format.Key{Bucket: p.Map().BucketNamed(cluster.DefaultBucket).ID, Name: format.Name(d.Name)}
	finding, err := heal.FindingOf(ctx, p, key, true)
	if err != nil {
		return nil, err
	}
	for _, seat := range finding.Seats {
		holders = append(holders, seat.Holder())
	}
	return holders, finding.Err
}
