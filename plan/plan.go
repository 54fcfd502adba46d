package plan

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/quorum"
	"github.com/strew/strew/repair"
)

// The largest sizes that are planned for.
const (
	MaxNodes    = 1_000_000
	MaxPieces   = 255
	MaxReplicas = 64
)

// ErrInvalid is matched by every error that bad input causes.
var ErrInvalid = errors.New("invalid plan")

// invalidError matches ErrInvalid and keeps that text out of its own.
type invalidError struct{ error }

func (invalidError) Is(target error) bool { return target == ErrInvalid }
func (e invalidError) Unwrap() error      { return e.error }

func invalid(format string, args ...any) error { return invalidError{fmt.Errorf(format, args...)} }

// A Scheme says what the seats of an object hold.
type Scheme string

// The schemes.
const (
	Disperse  Scheme = "disperse"  // pieces of ciphertext and subshares of the key
	Share     Scheme = "share"     // subshares of the value itself
	Replicate Scheme = "replicate" // no seats: the value is in the record
)

// Validate returns an error unless s is one of the schemes.
func (s Scheme) Validate() error {
	if s != Disperse && s != Share && s != Replicate {
		return invalid("there is no scheme %q; choose disperse, share or replicate", string(s))
	}
	return nil
}

// A Plan is the redundancy of one bucket. Under Share there are no pieces, so M
// is 0. Under Replicate there are no seats, so only the last two fields count.
type Plan struct {
	Scheme     Scheme      `json:"scheme"`
	M          int         `json:"m"`         // pieces that rebuild the data
	N          int         `json:"n"`         // seats
	Threshold  int         `json:"threshold"` // τ, the seats that rebuild the secret
	Design     repair.Spec `json:"design"`
	Replicas   int         `json:"replicas"` // g, the copies of the record
	ReadQuorum int         `json:"r"`
}

// Need returns the number of seats that a read takes.
func (pl Plan) Need() int { return max(pl.M, pl.Threshold) }

// Ack returns the number of seats that are on disk when a store is acknowledged.
func (pl Plan) Ack() int { return min(pl.Need()+1, max(pl.Need(), pl.N-1)) }

// WriteQuorum returns w, the number of replicas that a write takes.
func (pl Plan) WriteQuorum() int { return quorum.WriteQuorum(pl.Replicas, pl.ReadQuorum) }

// Overhead returns the bytes kept for each byte of a value: n/m under Disperse,
// g under Replicate, and under Share the number of subshares on all the seats,
// since each is as large as the value. It is 0 for a plan that is not valid.
func (pl Plan) Overhead() float64 {
	switch {
	case pl.Scheme == Replicate:
		return float64(pl.Replicas)
	case pl.Scheme == Disperse && pl.M > 0:
		return float64(pl.N) / float64(pl.M)
	}
	return float64(pl.subshares())
}

// subshares returns how many all the seats hold of one secret.
func (pl Plan) subshares() int {
	sharing, err := pl.sharing()
	if err != nil {
		return 0
	}
	subshares := 0
	for seat := range pl.N {
		subshares += len(sharing.Block(seat))
	}
	return subshares
}

// ReadsSurvive returns how many nodes may fail, whichever they are, with every
// healthy object still readable.
func (pl Plan) ReadsSurvive() int {
	if pl.Scheme == Replicate {
		return pl.Replicas - pl.ReadQuorum
	}
	return min(pl.Replicas-pl.ReadQuorum, pl.N-pl.Need())
}

// WritesSurvive returns how many of the nodes may fail, whichever they are,
// with every name still writable.
func (pl Plan) WritesSurvive(nodes int) int {
	return min(pl.Replicas-pl.WriteQuorum(), nodes-pl.Ack())
}

// Validate returns an error that matches ErrInvalid unless the plan can be
// used on that many nodes.
func (pl Plan) Validate(nodes int) error {
	if err := cmp.Or(validateNodes(nodes), pl.Scheme.Validate()); err != nil {
		return err
	}
	if err := quorum.Validate(pl.Replicas, pl.ReadQuorum); err != nil {
		return invalidError{err}
	}
	switch {
	case pl.Replicas > MaxReplicas || pl.N > MaxPieces:
		return invalid("a plan has at most %d seats and %d replicas, not %d and %d", MaxPieces, MaxReplicas, pl.N, pl.Replicas)
	case max(pl.Replicas, pl.N) > nodes:
		return invalid("the plan takes %d distinct nodes and there are %d; add nodes or choose a smaller plan", max(pl.Replicas, pl.N), nodes)
	case pl.Scheme == Replicate:
		if pl.M != 0 || pl.N != 0 || pl.Threshold != 0 || pl.Design != "" {
			return errNoSeats
		}
		return nil
	case pl.Scheme == Share && pl.M != 0:
		return errNoPieces
	case pl.Scheme == Disperse && (pl.M < 1 || pl.M > pl.N):
		return invalid("m = %d is impossible with n = %d: m must be at least 1 and at most n", pl.M, pl.N)
	}
	_, err := pl.sharing()
	return err
}

var (
	errNoSeats  = invalid("the replicate scheme has no seats; leave out m, n, the threshold and the design")
	errNoPieces = invalid("the share scheme has no pieces; leave out m and set the threshold instead")
)

func validateNodes(nodes int) error {
	if nodes < 1 || nodes > MaxNodes {
		return invalid("the number of nodes must be from 1 to %d, not %d", MaxNodes, nodes)
	}
	return nil
}

func (pl Plan) sharing() (*repair.Sharing, error) {
	sharing, err := repair.NewSharing(pl.Design, pl.N, pl.Threshold)
	if err != nil {
		return nil, invalidError{err}
	}
	return sharing, nil
}

// repairProbability is R(p) of the worst seat.
func (pl Plan) repairProbability(p float64) float64 {
	if pl.Scheme == Replicate {
		return 1
	}
	sharing, err := pl.sharing()
	if err != nil {
		return 0
	}
	_, worst := sharing.Design().WorstSeat(p)
	return worst.Probability
}

// Warnings returns a sentence for each thing about the plan that its user
// should know before relying on it, with nodes that are up with probability p.
func (pl Plan) Warnings(p float64) []string {
	var warnings []string
	switch {
	case pl.ReadsSurvive() == 0:
		warnings = append(warnings, "this plan survives no failure: one node down makes objects unreadable, and one lost disk can lose them")
	case pl.WriteQuorum() == pl.Replicas:
		warnings = append(warnings, "writes survive no failure: each one needs every replica of its record")
	}
	if pl.Threshold == 1 {
		warnings = append(warnings, "the threshold is 1, so one node's disk is enough to read the secret that its seat holds")
	}
	if pl.repairProbability(p) == 0 {
		warnings = append(warnings, "the other seats cannot repair a lost seat's subshares: R(p) is 0")
	}
	if pl.Scheme == Disperse && pl.M < pl.N && dispersal.ScalesDown(pl.overhead(), p) {
		warnings = append(warnings, fmt.Sprintf("the overhead %.3g is below 1/p = %.3g, so spreading it over more nodes makes things worse; allow more overhead",
			pl.Overhead(), 1/p))
	}
	return warnings
}
