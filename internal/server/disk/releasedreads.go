package disk

import (
	"sync"
	"time"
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

// age drops the reads whose grace period has passed. A read in the future was noted by
// a clock that has since been set back. It counts as made now, or it would keep its
// holding until that time came again.
func (r *releasedReads) age(now instant, grace time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for key, when := range r.reads {
		if when <= now-instant(grace) {
			delete(r.reads, key)
		} else if when > now {
			r.reads[key] = now
		}
	}
}
