package register

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the simulator's first seed")
	seeds     = flag.Uint64("seeds", 4000, "how many seeds the simulator runs")
)

type shape struct{ g, r, w int }

func legalShapes() (shapes []shape) {
	for g := 1; g <= 7; g++ {
		for r := 1; 2*(g+1-r) > g; r++ {
			shapes = append(shapes, shape{g, r, g + 1 - r})
		}
	}
	return shapes
}

// A proposal is the value of one ballot, and the replicas that accepted it.
type proposal struct {
	ballot   Ballot
	value    Value
	accepted [rosterSize]bool
	chosenAt int64 // zero until w have
}

// A sim is one run on one name. Its seed decides everything.
type sim struct {
	*cluster
	skews      []int
	lastRead   id
	ticks      int64
	operations []*operation
	proposals  map[Ballot]*proposal
	seen       map[string]int // how often each thing worth testing happened
}

// simulate runs a seed. With membership set, replicas are also wiped and replaced.
func simulate(seed uint64, start shape, membership bool, seen map[string]int) error {
	c := &cluster{Rand: rand.New(rand.NewPCG(seed, 0))}
	c.conditions = conditions{
		loss: pick(c, 0, 0, 0.03, 0.15), repeats: pick(c, 0, 0.05, 0.2), stalls: pick(c, 0, 0, 0.02, 0.2),
		narrow: pick(c, 0, 0.5, 1), pausesHalfway: pick(c, 0, 0.2, 0.5),
		stall: pick(c, 30, 200, 1000), pause: pick(c, 5, 30, 100),
	}
	c.publish(nodeGroup{Quorums(start.g, start.r).Members, start.r, start.w})
	s := &sim{
		cluster: c, proposals: map[Ballot]*proposal{}, seen: seen,
		skews: []int{0, pick(c, 0, 100), pick(c, 0, 1000, 1_000_000_000)},
	}

	// Each seed has its own mix, since some faults need one thing often and another never.
	mix := []func(){s.read, s.put, s.remove}
	extras := []func(){s.read, s.put, s.remove, s.collect, s.restart, s.raiseFloor}
	if membership {
		extras = append(extras, s.wipe, s.regroup)
	}
	for _, action := range extras {
		mix = append(mix, slices.Repeat([]func(){action}, pick(c, 0, 0, 1, 2))...)
	}
	at, upkeep := 0, pick(c, 0, 0.5, 1)
	for range 30 {
		at += c.IntN(c.pause)
		c.after(at, pick(c, mix...))
		if c.chance(upkeep) {
			c.after(at+c.IntN(c.pause), func() { s.steward(2) })
		}
	}
	c.drain()

	// Reads on a calm network bring out what the run left behind.
	c.conditions = conditions{stall: 1, pause: 1}
	for range 2 {
		s.read()
		c.drain()
	}
	return s.check()
}

func (s *sim) tick() int64 {
	s.ticks++
	return s.ticks
}

// noteAccept notes that a replica accepted, whether or not the writer hears of it.
func (s *sim) noteAccept(l *layout, m Message) {
	p := s.proposals[m.Ballot]
	if p == nil {
		p = &proposal{ballot: m.Ballot, value: m.Value}
		s.proposals[m.Ballot] = p
	}
	p.accepted[m.To] = true
	if p.chosenAt == 0 && l.config.CanWrite(func(replica int) bool { return p.accepted[replica] }) {
		p.chosenAt = s.tick()
	}
}

var errNotLinearizable = errors.New("the history is not linearizable")

func (s *sim) check() error {
	chosen := slices.DeleteFunc(slices.Collect(maps.Values(s.proposals)), func(p *proposal) bool { return p.chosenAt == 0 })
	slices.SortFunc(chosen, func(p, q *proposal) int { return p.ballot.Compare(q.ballot) })

	var errs []error
	fail := func(format string, args ...any) { errs = append(errs, fmt.Errorf(format, args...)) }
	effects, effectAt := map[id]stamp{}, map[id]int64{}
	var last Value
	for _, p := range chosen {
		if p.value.Fence.Less(last.Fence) {
			fail("the fence fell from %v to %v at ballot %v", last.Fence, p.value.Fence, p.ballot)
		}
		if named(last.Content) != absent && !bytes.HasPrefix(p.value.Body, last.Body) {
			fail("ballot %v does not build on the value chosen before it", p.ballot)
		}
		if seat := named(p.value.Content); seat != absent {
			if at := s.operations[seat-1].collectedAt; !at.IsZero() && at.Less(p.ballot) {
				fail("ballot %v names seat %d, which was collected at %v", p.ballot, seat, at)
			}
		}
		for chunk := range slices.Chunk(p.value.Body, len(stamp{})) {
			change := stamp(chunk)
			op := change.operation()
			if earlier, ok := effects[op]; !ok {
				effects[op], effectAt[op] = change, p.chosenAt
			} else if earlier != change {
				fail("operation %d took effect twice", op)
			}
		}
		last = p.value
	}

	var history []porcupine.Operation
	for _, op := range s.operations {
		_, tookEffect := effects[op.id]
		if x := op.write; x != nil && !x.InDoubt() && tookEffect != (x.Status() == Applied) {
			fail("operation %d ended with status %d and no doubt, but took effect: %t", op.id, x.Status(), tookEffect)
		}
		// An open write counts only if it was chosen, and ends then. That is
		// stricter than letting the checker decide, and much faster.
		if op.ret != 0 {
			history = append(history, porcupine.Operation{Input: op, Call: op.call, Return: op.ret})
		} else if op.kind == stored && tookEffect {
			history = append(history, porcupine.Operation{Input: op, Call: op.call, Return: effectAt[op.id]})
		}
	}
	if !porcupine.CheckOperations(oneRegister, history) {
		errs = append(errs, errNotLinearizable)
	}
	return errors.Join(errs...)
}

var oneRegister = porcupine.Model{
	Init: func() any { return absent },
	Hash: func(state any) uint64 { return uint64(state.(id)) },
	Step: func(state, input, _ any) (bool, any) {
		current, op := state.(id), input.(*operation)
		met := op.expect == anything || op.expect == current
		switch op.kind {
		case stored:
			return met, op.value
		case declined:
			return !met, current
		default:
			return op.value == current, current
		}
	},
}

func TestSimulator(t *testing.T) {
	t.Parallel()
	shapes, seen := legalShapes(), map[string]int{}
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		start := shapes[seed%uint64(len(shapes))]
		if err := simulate(seed, start, true, seen); err != nil {
			t.Fatalf("%+v: %v\nreplay with: go test -run 'TestSimulator$' -seed %d -seeds 1", start, err, seed)
		}
	}
	t.Log(seen)
	if *seeds < 1000 {
		return
	}
	for _, thing := range []string{
		"a settled read", "a read that wrote", "an applied write", "a failed condition", "a fenced commit",
		"a forgotten write", "a write given up in doubt", "a collected seat", "a tombstone dropped",
		"a rewrite after a refused learn", "a wiped replica caught up", "a change of group",
	} {
		if seen[thing] < 20 {
			t.Errorf("the simulator saw %s only %d times", thing, seen[thing])
		}
	}
}

func TestSimulatorCatchesAQuorumOneTooSmall(t *testing.T) {
	t.Parallel()
	for _, legal := range legalShapes() {
		for _, small := range []shape{{legal.g, legal.r - 1, legal.w}, {legal.g, legal.r, legal.w - 1}} {
			caught := false
			for seed := uint64(0); seed < 10000 && !caught; seed++ {
				caught = errors.Is(simulate(seed, small, false, map[string]int{}), errNotLinearizable)
			}
			if !caught {
				t.Errorf("%+v passed as linearizable", small)
			}
		}
	}
}
