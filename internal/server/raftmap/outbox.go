package raftmap

import (
	"context"
	"sync"

	"github.com/strew/strew/internal/model/cluster"
)

const queueLength = 32

// An outbox gives each peer a queue and a goroutine, so that a stalled one
// delays neither the others nor raft. Only the loop calls put.
type outbox struct {
	ctx     context.Context
	config  Config
	running *sync.WaitGroup
	queues  map[cluster.NodeName]chan []byte
}

func newOutbox(ctx context.Context, config Config, running *sync.WaitGroup) *outbox {
	return &outbox{ctx, config, running, map[cluster.NodeName]chan []byte{}}
}

// put drops the oldest message from a full queue. raft repeats what matters.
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
		default:
		}
	}
	queue <- message
}

func (o *outbox) deliver(to cluster.NodeName, queue <-chan []byte) {
	for failing := false; o.ctx.Err() == nil; {
		select {
		case <-o.ctx.Done():
		case message := <-queue:
			ctx, cancel := context.WithTimeout(o.ctx, patienceTicks*o.config.Tick)
			err := o.config.Send(ctx, to, message)
			cancel()
			if err != nil && !failing {
				o.config.Log.Debug("raft cannot reach a node", "peer", to, "error", err)
			}
			failing = err != nil
		}
	}
}
