package register

// Settle is the read rule. It takes the state that each replica reported after
// the read began, or nil, and returns the register's value if they show it: one
// that is marked chosen, where r replicas have accepted nothing later. An empty
// register counts as chosen.
//
// Every finished write is on w replicas and so on one of those r, which makes
// the value recent enough; and being chosen, it is seen by every later read.
// Where nothing is settled, the reader asks more replicas, and at last runs a
// [Write] that changes nothing.
func Settle(states []*State, config Config) (State, bool) {
	var best State
	for _, s := range states {
		if s != nil && s.Chosen && best.Accepted.Less(s.Accepted) {
			best = *s
		}
	}
	// An empty replica may have held later values and dropped their tombstone
	// while the read was under way, so it speaks for no record. Nothing is
	// dropped while the group changes.
	emptyCounts := len(best.Value.Record) == 0 || len(config) > 1
	return best, config.CanRead(func(replica int) bool {
		s := states[replica]
		return s != nil && !best.Accepted.Less(s.Accepted) && (emptyCounts || !s.Empty())
	})
}
