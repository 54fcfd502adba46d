package disk

import (
	"sync"
)

// releasedReads remembers when released holdings were last read, since each read
// starts their grace period again. It is kept in memory, so that a read writes nothing.
type releasedReads struct {
	mu    sync.Mutex
	reads map[string]instant
}

func (r *releasedReads) note(holdingKey []byte, now instant) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.reads == nil {
		r.reads = map[string]instant{}
	}
	r.reads[string(holdingKey)] = now
}

func (r *releasedReads) lastRead(holdingKey []byte) instant {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.reads[string(holdingKey)]
}

// forget drops the reads up to and including a time, whose grace period has passed.
func (r *releasedReads) forget(through instant) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for key, when := range r.reads {
		if when <= through {
			delete(r.reads, key)
		}
	}
}
