package register

// Settle is the read rule. states has what each replica reported after the read
// began, or nil for one that has not answered. Settle returns the latest state that is
// marked chosen, and whether r replicas have accepted nothing later, which makes it the
// register's value. An empty register counts as chosen.
//
// Every finished write is on w replicas and so on one of those r, which makes the value
// recent enough. As it is chosen, every later read sees it too. If Settle reports false,
// the reader asks more replicas, and at last runs a [Write] that changes nothing.
func Settle(states []*State, config Config) (State, bool) {
	var best State
	for _, s := range states {
		if s != nil && s.Chosen && best.Accepted.Less(s.Accepted) {
			best = *s
		}
	}
	// An empty replica may have held later values and dropped their tombstone while the
	// read was under way, so it cannot vouch for a record. It can while the group
	// changes, since nothing is dropped then.
	noRecord := len(best.Value.Record) == 0
	groupChanging := len(config) > 1
	emptyCounts := noRecord || groupChanging
	vouches := func(replica int) bool {
		s := states[replica]
		if s == nil || best.Accepted.Less(s.Accepted) {
			return false
		}
		return emptyCounts || !s.Empty()
	}
	return best, config.CanRead(vouches)
}
