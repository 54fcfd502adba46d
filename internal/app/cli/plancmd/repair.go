package plancmd

import (
	"cmp"
	"fmt"
	"math/big"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/program"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

const maxListedRepairSets = 100_000

// repairQuestion is the flags of `plan repair`; zero where one was not given.
type repairQuestion struct {
	design             string
	plot               plotPath
	p                  probability
	n, threshold, list count
}

// repairAnswer is the JSON of `plan repair`. From Seat on, it is about the worst seat.
type repairAnswer struct {
	Design             repair.Spec       `json:"design"`
	N                  int               `json:"n"`
	Points             int               `json:"points"`
	Blocks             [][]int           `json:"blocks"`
	Threshold          int               `json:"threshold"`
	Sigma              int               `json:"sigma"`
	Thresholds         []repairThreshold `json:"thresholds"`
	ThresholdsComplete bool              `json:"thresholds_complete"`
	Storable           bool              `json:"storable"`
	P                  float64           `json:"p"`
	Seat               int               `json:"seat"`
	Cutsets            [][]int           `json:"cutsets"`
	Probability        float64           `json:"repair_probability"`
	Failure            float64           `json:"repair_unavailability"`
	ProbabilityExact   bool              `json:"repair_probability_exact"`
	Expected           float64           `json:"expected_repair_sets"`
	BySize             map[int]*big.Int  `json:"minimal_repair_sets_by_size"`
	CountsExact        bool              `json:"repair_sets_exact"`
	ExactUpTo          int               `json:"repair_sets_exact_up_to,omitzero"`
	Sets               [][]int           `json:"minimal_repair_sets,omitzero"`

	design *repair.Design
	chosen bool
}

type repairThreshold struct {
	Threshold int `json:"threshold"`
	Sigma     int `json:"sigma"`
}

func repairCommand() *cobra.Command {
	q := repairQuestion{p: plan.DefaultP}
	cmd := &cobra.Command{
		Use:   "repair",
		Short: "Find the chance that a lost seat can be repaired (Kacsmar and Stinson)",
		Long: `Show a design's blocks, the thresholds that it supports, and for its worst seat
R(p), the chance that a repair set is available, and E(p), the expected number of
available minimal repair sets.

Without --design, it chooses the design as a bucket would. Seats and points are
numbered from 0.`,
		Example: `  strew plan repair --design affine:3 --p 0.9
  strew plan repair --n 12 --threshold 3 --plot repair.svg
  strew plan repair --design blocks.csv --list 10`,
		Args: program.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return q.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&q.design, "design", "", "the `design`: sts:V, sqs:V, affine:Q, projective:Q, inversive:Q, subsets or a file of blocks")
	flags.Var(&q.p, "p", "probability that a seat's holder is up, like 0.999 or 99.9%")
	flags.Var(&q.n, "n", "seats, to which the design is trimmed (default: all its blocks)")
	flags.Var(&q.threshold, "threshold", "seats that rebuild the key (default: the highest that the design supports; up to 3 for subsets or a chosen design)")
	flags.Var(&q.list, "list", fmt.Sprintf("list this many of the worst seat's minimal repair sets, up to %d", maxListedRepairSets))
	flags.Var(&q.plot, "plot", "draw R(p) in an .svg or .png file")
	return cmd
}

func (q repairQuestion) run(cmd *cobra.Command) error {
	if err := checkFlags(cmd, oneOf("design", "n", "strew plan repair --design affine:3")); err != nil {
		return err
	}
	if q.list > maxListedRepairSets {
		return errkind.Invalid.Errorf("cannot list %d repair sets; give --list at most %d", q.list, maxListedRepairSets)
	}
	chosen := !cmd.Flags().Changed("design")
	design, err := q.build(chosen)
	if err != nil {
		return errkind.Invalid.Wrap(err)
	}
	a := q.answer(design)
	a.chosen = chosen
	return present(cmd, a, q.plot, a.warnings())
}

func (q repairQuestion) build(choose bool) (*repair.Design, error) {
	n, threshold := int(q.n), int(q.threshold)
	// As under the share scheme: 3, but 2 on three or four seats and 1 on fewer.
	usual := cmp.Or(threshold, min((n+1)/2, 3))
	if choose {
		sharing, err := repair.Choose(n, usual, float64(q.p))
		if err != nil {
			return nil, err
		}
		return sharing.Design(), nil
	}
	spec, err := designSpec(q.design)
	if err != nil {
		return nil, err
	}
	if spec == repair.Subsets {
		if n == 0 {
			return nil, errkind.Invalid.Errorf("subsets has no size of its own; give the number of seats with --n")
		}
		threshold = usual
	}
	return repair.NewDesign(spec, n, threshold)
}

func (q repairQuestion) answer(d *repair.Design) repairAnswer {
	p := float64(q.p)
	seat, r := d.WorstSeat(p)
	counts := d.CountRepairSets(seat)
	supported, complete := d.Thresholds()
	_, unstorable := repair.NewSharing(d.Spec(), d.Seats(), d.Threshold())
	a := repairAnswer{
		design: d,
		Design: d.Spec(), N: d.Seats(), Points: d.Points(), Threshold: d.Threshold(), Sigma: d.Sigma(),
		Thresholds: []repairThreshold{}, ThresholdsComplete: complete, Storable: unstorable == nil,
		P: p, Seat: seat, Cutsets: d.Cutsets(seat),
		Probability: r.Probability, Failure: r.Failure, ProbabilityExact: r.Exact,
		Expected: counts.Expected(p), BySize: counts.BySize, CountsExact: counts.Exact, ExactUpTo: counts.ExactUpTo,
	}
	for seat := range d.Seats() {
		a.Blocks = append(a.Blocks, d.Block(seat))
	}
	for _, s := range supported {
		a.Thresholds = append(a.Thresholds, repairThreshold(s))
	}
	if q.list > 0 {
		a.Sets = [][]int{}
		for set := range d.MinimalRepairSets(seat) {
			a.Sets = append(a.Sets, set)
			if len(a.Sets) == int(q.list) {
				break
			}
		}
	}
	return a
}

func (a repairAnswer) warnings() []string {
	var warnings []string
	if a.Threshold == 1 {
		warnings = append(warnings, "with threshold 1, any one holder can rebuild the key")
	}
	if a.survives() < 0 {
		warnings = append(warnings, fmt.Sprintf("R(p) is 0: seat %d holds a point that no other seat does, so only a new dealing can replace it", a.Seat))
	}
	if !a.ProbabilityExact {
		warnings = append(warnings, "working out R(p) exactly would take more than seconds, so it is a lower bound")
	}
	if !a.CountsExact {
		warnings = append(warnings, fmt.Sprintf("counting every minimal repair set would take more than seconds, so E(p) and the counts for more than %s are lower bounds", show.Count(a.ExactUpTo, "seat")))
	}
	return warnings
}

// survives returns how many other seats can be down without ever stopping the seat's repair.
func (a repairAnswer) survives() int {
	smallest := len(a.Cutsets[0])
	for _, cutset := range a.Cutsets {
		smallest = min(smallest, len(cutset))
	}
	return smallest - 1
}
