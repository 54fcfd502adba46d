package plancmd

import (
	"cmp"

	"github.com/spf13/pflag"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// Flags are the plan flags that every command which makes a plan shares.
type Flags struct {
	set    *pflag.FlagSet
	given  plan.Goal // zero where no flag was given
	reads  flagvalue.Share
	design string
}

// AddFlags adds the plan flags to fs.
func AddFlags(fs *pflag.FlagSet) *Flags {
	f := &Flags{set: pflag.NewFlagSet("plan", pflag.ContinueOnError), reads: plan.DefaultReads}
	own, g := f.set, &f.given
	own.SortFlags = false
	own.Var((*probability)(&g.P), "p", "probability that a node is up, like 0.999 or 99.9% (default 0.99)")
	own.Var((*zoneProbability)(&g.ZoneP), "zone-p", "probability that a zone is up, where nodes have zones; 1 if none ever fails (default 0.999)")
	own.Var(&f.reads, "reads", "share of operations that are reads")
	own.Var((*probability)(&g.Target), "target", "availability to reach with the least overhead")
	own.Var((*overhead)(&g.MaxOverhead), "max-overhead", "most bytes kept for each byte dispersed, n/m (default 1.5; no bound with --target)")
	own.Var((*count)(&g.MaxPieces), "max-pieces", "most seats of an object, up to 255 (default 16)")
	own.Var((*count)(&g.MaxReplicas), "max-replicas", "most replicas of a record, up to 64 (default 9)")
	own.Var((*scheme)(&g.Scheme), "scheme", "disperse, share or replicate (default disperse)")
	own.Var((*count)(&g.M), "m", "pin the pieces that rebuild an object")
	own.Var((*count)(&g.N), "n", "pin the seats of an object")
	own.Var((*count)(&g.Threshold), "threshold", "pin the seats that rebuild the key")
	own.StringVar(&f.design, "design", "", "pin the `design`: sts:V, sqs:V, affine:Q, projective:Q, inversive:Q, subsets or a file of blocks")
	own.Var((*count)(&g.Replicas), "replicas", "pin the replicas of a record")
	own.Var((*count)(&g.ReadQuorum), "read-quorum", "pin the replicas that a read asks")
	fs.AddFlagSet(own)
	return f
}

// AddAutoFlag adds --auto, for the commands that make a bucket which outlasts them.
func AddAutoFlag(fs *pflag.FlagSet) *bool {
	return fs.Bool("auto", false, "have the nodes keep the plan the best for the roster and their measured availability")
}

// Changed reports whether any plan flag was given.
func (f *Flags) Changed() bool {
	changed := false
	f.set.VisitAll(func(flag *pflag.Flag) { changed = changed || flag.Changed })
	return changed
}

// Goal returns what the flags ask for. Its errors are of kind errkind.Invalid.
func (f *Flags) Goal() (plan.Goal, error) { return f.Over(plan.Goal{}) }

// Over returns base with every flag that was given put in place of its field.
// A change of scheme drops base's pins, which were made for the other scheme.
func (f *Flags) Over(base plan.Goal) (plan.Goal, error) {
	g := f.given
	if g.Scheme != "" && g.Scheme != cmp.Or(base.Scheme, plan.Disperse) {
		base.M, base.N, base.Threshold, base.Design, base.Replicas, base.ReadQuorum = 0, 0, 0, "", 0, 0
	}
	if f.set.Changed("reads") {
		g.Reads = new(float64(f.reads))
	}
	if f.set.Changed("design") {
		var err error
		if g.Design, err = designSpec(f.design); err != nil {
			return plan.Goal{}, errkind.Invalid.Wrap(err)
		}
	}
	goal := plan.Goal{
		Scheme:      cmp.Or(g.Scheme, base.Scheme),
		P:           cmp.Or(g.P, base.P),
		ZoneP:       cmp.Or(g.ZoneP, base.ZoneP),
		Reads:       cmp.Or(g.Reads, base.Reads),
		Target:      cmp.Or(g.Target, base.Target),
		MaxOverhead: cmp.Or(g.MaxOverhead, base.MaxOverhead),
		MaxPieces:   cmp.Or(g.MaxPieces, base.MaxPieces),
		MaxReplicas: cmp.Or(g.MaxReplicas, base.MaxReplicas),
		M:           cmp.Or(g.M, base.M),
		N:           cmp.Or(g.N, base.N),
		Threshold:   cmp.Or(g.Threshold, base.Threshold),
		Design:      cmp.Or(g.Design, base.Design),
		Replicas:    cmp.Or(g.Replicas, base.Replicas),
		ReadQuorum:  cmp.Or(g.ReadQuorum, base.ReadQuorum),
	}
	return goal, cluster.PlanError(goal.Validate())
}
