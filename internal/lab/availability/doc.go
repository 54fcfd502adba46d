// Package availability is the experiment that fails nodes in one pattern after
// another, and in each tries the same reads, writes and repairs.
//
// Two things are kept apart. A [Subject] says what happened, and knows nothing
// of the model. A [Predictor] says what should have happened, and sees only
// where an object lies. [Experiment.Run] compares them, and counts each in a
// [Tally], from which the unavailability follows for all [Odds].
//
// A [Layout] gives each pattern its probability under failures of nodes and of
// whole zones, and draws the sample. [Shapes] makes a few probes stand for all placements.
package availability
