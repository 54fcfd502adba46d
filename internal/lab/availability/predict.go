package availability

import (
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// A Predictor returns the yes or no for one probe, as a function of the failed
// nodes. The roster has that many nodes.
type Predictor func(s Series, probe Probe, nodes int) (succeeds func(down Set) bool, err error)

// Predict is the planner's model, for one object instead of the average one.
func Predict(s Series, probe Probe, nodes int) (func(down Set) bool, error) {
	pl, holders := s.Plan, SetOf(probe.Holders...)
	switch s.Op {
	case Read:
		return func(down Set) bool {
			return (probe.Replicas&^down).Len() >= pl.ReadQuorum && (holders&^down).Len() >= pl.Need()
		}, nil
	case Write:
		// A dead holder gives way to a live node, so any ack nodes will do, or under
		// the fallback any m′ + 1.
		enough := pl.Ack()
		if s.Fallback > 0 {
			enough = s.Fallback + 1
		}
		return func(down Set) bool {
			return (probe.Replicas&^down).Len() >= pl.WriteQuorum() && nodes-(down&^probe.Vacant).Len() >= enough
		}, nil
	}
	cutsets, err := cutsetsOf(pl, probe)
	holder := probe.Holders[probe.Seat]
	return func(down Set) bool {
		for _, cutset := range cutsets {
			if cutset&^down == 0 { // Kacsmar and Stinson's Lemma 3.9
				return false
			}
		}
		return !down.Has(holder) && (probe.Replicas&^down).Len() >= pl.ReadQuorum && (holders&^down).Len()-1 >= pl.M
	}, err
}

func cutsetsOf(pl plan.Plan, probe Probe) (cutsets []Set, err error) {
	sharing, err := repair.NewSharing(pl.Design, pl.N, pl.Threshold)
	if err != nil {
		return nil, err
	}
	for _, seats := range sharing.Design().Cutsets(probe.Seat) {
		var cutset Set
		for _, seat := range seats {
			cutset |= SetOf(probe.Holders[seat])
		}
		cutsets = append(cutsets, cutset)
	}
	return cutsets, nil
}
