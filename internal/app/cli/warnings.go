package cli

import (
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// expiryNotice is how long before a certificate expires that status begins to warn.
const expiryNotice = 30 * 24 * time.Hour

// warnings returns a sentence for each thing that an operator should know of.
func warnings(s *admin.Status, own pki.Identity, now time.Time) (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	var down, away, expiring []cluster.NodeName
	first := now.Add(expiryNotice)
	for _, n := range s.Nodes {
		switch expires := time.Unix(n.Report.Expires, 0); {
		case n.Role == cluster.Destroyed:
		case n.Away:
			away = append(away, n.Name)
		case !n.Alive:
			down = append(down, n.Name)
		case expires.Sub(now) < expiryNotice:
			expiring = append(expiring, n.Name)
			if expires.Before(first) {
				first = expires
			}
		}
	}
	if len(down) > 0 {
		add("No answer from %s. A node keeps its seats until it has been away for too long.", peers.List(down))
	}
	if len(away) > 0 {
		add("No answer from %s for so long that seats move to other nodes. Use strew cluster remove or strew cluster replace for a node that will not return.", peers.List(away))
	}
	if s.Leader() == "" {
		add("The map cannot change until a majority of its %s agree on a leader; objects do not depend on that. If that majority is gone for good, see strew cluster recover --help.",
			show.Count(len(s.Map.Voters()), "voter"))
	}
	for _, n := range s.Nodes {
		if n.Cause != "" {
			add("%s", n.Cause)
		}
		if n.Report.Waiting != "" {
			add("%s: %s.", n.Name, n.Report.Waiting)
		}
		if n.Report.Full {
			add("%s is full, so new seats go elsewhere. Remove objects with strew rm, give it more space, or add nodes with strew cluster add.", n.Name)
		}
		for _, notice := range n.Report.Notices {
			add("%s: %s.", n.Name, notice)
		}
	}
	if len(expiring) > 0 {
		add("Certificates expire on %s, the first on %s. Run strew cluster renew.", peers.List(expiring), first.Format(time.DateOnly))
	}
	if own.Expires.Sub(now) < expiryNotice {
		add("This config's certificate expires on %s. Get a new one; see strew credential --help.", own.Expires.Format(time.DateOnly))
	}
	if progress, moving := s.Progress(); moving {
		for _, obstacle := range progress.Obstacles {
			if !slices.Contains(lines, obstacle+".") { // a blocked node's was added above
				add("The change is waiting: %s.", obstacle)
			}
		}
	}
	lines = append(lines, plancmd.TogetherWarnings(s.FailTogether(), s.Map.Roster())...)
	for _, b := range s.Buckets {
		lines = append(lines, bucketWarnings(s.Map, b)...)
		lines = append(lines, autoWarnings(s, b.Bucket)...)
		lines = append(lines, obstacleWarnings(s, b)...)
	}
	return lines
}

// obstacleWarnings describes what the stewards cannot repair. It leaves out the obstacles
// that another warning covers.
func obstacleWarnings(s *admin.Status, b admin.BucketStatus) (lines []string) {
	lostNamed := false
	for _, o := range s.Obstacles(b.ID) {
		switch {
		case o.Cause.IsOffPlan():
			more := show.When(o.Count > 1, fmt.Sprintf(" So it is with %s more.", humanize.Comma(o.Count-1)))
			lines = append(lines, fmt.Sprintf("Bucket %s: %s.%s", b.Name, heal.Explain(b.Name, o), more))
		case o.HoldsChange && s.Map.Moving() && s.Map.Previous == nil:
		case o.Cause == wire.NeedsDealing && o.Upload == format.ID{}:
		case b.Seats+b.Replicas+b.Lost+b.LostUploads+b.Moves == 0: // it has been repaired since the stewards looked
		default:
			lostNamed = lostNamed || o.Cause == wire.UploadLost
			more := show.When(o.Count > 1 && o.Name != "", fmt.Sprintf(" So it is with %s more; strew check --bucket %s says which.", humanize.Comma(o.Count-1), b.Name))
			lines = append(lines, fmt.Sprintf("Bucket %s: %s.%s", b.Name, heal.Explain(b.Name, o), more))
		}
	}
	if b.LostUploads > 0 && !lostNamed {
		lines = append(lines, fmt.Sprintf("Bucket %s: nothing can mend %s; strew check --bucket %[1]s says which, and strew rm --upload-id ends one.", b.Name, show.Count(b.LostUploads, "unfinished upload")))
	}
	return lines
}

func bucketWarnings(m *cluster.Map, b admin.BucketStatus) (lines []string) {
	add := func(format string, args ...any) {
		lines = append(lines, fmt.Sprintf("Bucket %s: %s", b.Name, fmt.Sprintf(format, args...)))
	}
	if b.Unreadable > 0 {
		add("too few replicas answer for %d of its %d partitions, so names in those can be neither read nor written. See first to the nodes that are down or blocked; for any that will not run again, see strew cluster remove --help.", b.Unreadable, cluster.Partitions)
	} else if b.Lost > 0 {
		add("%s cannot be read now; strew check --bucket %s says which. See first to any nodes that are down or blocked. What is damaged beyond repair must be stored again, or removed with strew rm.", show.Count(b.Lost, "object"), b.Name)
	}
	if stuck := b.Stuck - b.StuckUploads; stuck > 0 {
		add("only a new dealing can mend %s; %s.", show.Count(stuck, "object"), heal.UpgradeAdvice)
	}
	if b.Partial {
		add("there was no time to look at every object, so its figures are partly the nodes' earlier ones.")
	}
	for _, warning := range zoneWarnings(m.Roster(), b.Bucket) {
		add("%s.", warning)
	}
	if b.Migrating && m.CheckReshares() != nil {
		add("some objects may follow an earlier plan; %s.", heal.UpgradeAdvice)
	}
	if b.Closed {
		add("it takes no objects while it is being removed. If that was interrupted, run strew bucket rm %s again.", b.Name)
	}
	return lines
}
