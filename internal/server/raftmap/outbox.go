package raftmap

import (
	"context"
	"sync"

	"github.com/strew/strew/internal/model/cluster"
)

// queueLength is a generous bound on the messages that wait for one peer, or for the loop.
const queueLength = 32

// An outbox sends raft's messages in the background. Each peer has a queue and a
// goroutine, so that a stalled one delays neither the others nor the loop.
type outbox struct {
	ctx     context.Context
	config  Config
	running *sync.WaitGroup
	queues  map[cluster.NodeName]chan []byte
}

func newOutbox(ctx context.Context, config Config, running *sync.WaitGroup) *outbox {
	return &outbox{ctx: ctx, config: config, running: running, queues: map[cluster.NodeName]chan []byte{}}
}

// put queues a message. If the queue is full it drops the oldest, as raft repeats what
// matters. Only the loop calls put, so it never blocks.
func (o *outbox) put(to cluster.NodeName, message []byte) {
	queue := o.queues[to]
	if queue == nil {
		queue = make(chan []byte, queueLength)
		o.queues[to] = queue
		o.running.Go(func() { o.deliver(to, queue) })
	}
	if len(queue) == cap(queue) {
		select {
		case <-queue:
		default: // deliver has emptied it meanwhile
		}
	}
	queue <- message
}

// deliver sends one peer's messages in order. It logs only the first of a run of failures.
func (o *outbox) deliver(to cluster.NodeName, queue <-chan []byte) {
	failing := false
	for o.ctx.Err() == nil {
		select {
		case <-o.ctx.Done():
		case message := <-queue:
			ctx, cancel := context.WithTimeout(o.ctx, timeoutTicks*o.config.Tick)
			err := o.config.Send(ctx, to, message)
			cancel()
			if err != nil && !failing {
				o.config.Log.Debug("raft cannot reach a node", "peer", to, "error", err)
			}
			failing = err != nil
		}
	}
}
