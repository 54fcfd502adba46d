package repair

import "sync"

// memoEntries bounds each memo, since callers choose the keys.
const memoEntries = 1024

// A memo remembers what a pure function returned, errors included.
type memo[K comparable, V any] struct {
	mu      sync.RWMutex
	results map[K]func() (V, error)
}

func (m *memo[K, V]) get(key K, compute func(K) (V, error)) (V, error) {
	m.mu.RLock()
	result := m.results[key]
	m.mu.RUnlock()
	if result == nil {
		result = m.add(key, compute)
	}
	return result()
}

func (m *memo[K, V]) add(key K, compute func(K) (V, error)) func() (V, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.results[key] == nil {
		if m.results == nil || len(m.results) >= memoEntries {
			m.results = map[K]func() (V, error){}
		}
		m.results[key] = sync.OnceValues(func() (V, error) { return compute(key) })
	}
	return m.results[key]
}
