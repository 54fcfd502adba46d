package peers

import (
	"sync/atomic"
	"time"
)

// A Class is a kind of request whose replies take about equally long.
type Class int

// The classes.
const (
	Small Class = iota // a record, or a few small chunks
	Bulk               // megabytes of chunks, or a page of names
	classCount
)

const (
	// hedgeFactor is how many times the usual reply time a request may take before it is hedged.
	hedgeFactor = 4
	// smoothing is the inverse of a new sample's weight in a moving average. TCP's
	// estimate of the round trip uses the same.
	smoothing = 8
)

// hedgeDelay returns how long a request may take before another node is asked too.
// It rises with the load, so that a busy cluster is not asked everything twice.
func (p *Peers) hedgeDelay(class Class) time.Duration {
	usual := p.replyTimes[class].value()
	delay := p.Timing.HedgeDelay + hedgeFactor*max(usual, p.roundTrip())
	if usual == 0 {
		delay = max(delay, p.Timing.firstHedgeDelay())
	}
	return min(delay, p.Timing.maxHedgeDelay())
}

// A movingAverage follows the time that replies take. It is zero until the first
// sample. Racing updates may lose a sample, which does no harm.
type movingAverage struct{ nanos atomic.Int64 }

func (a *movingAverage) value() time.Duration { return time.Duration(a.nanos.Load()) }

func (a *movingAverage) add(sample time.Duration) {
	next := sample
	if old := a.value(); old != 0 {
		next = old + (sample-old)/smoothing
	}
	a.nanos.Store(int64(next))
}
