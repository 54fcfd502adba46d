package register

// A Group is a set of replicas, numbered from zero, with its two quorums.
type Group struct {
	Members []int
	R, W    int
}

// Quorums returns the group of replicas 0 to g − 1 with r + w = g + 1.
func Quorums(g, r int) Group {
	members := make([]int, g)
	for i := range members {
		members[i] = i
	}
	return Group{Members: members, R: r, W: g + 1 - r}
}

// A Config is one group, or the old and the new one while a partition changes
// nodes. An operation needs a quorum of each.
type Config []Group

// Replicas returns the number of replicas in all the groups.
func (c Config) Replicas() (n int) {
	for _, g := range c {
		for _, replica := range g.Members {
			n = max(n, replica+1)
		}
	}
	return n
}

// CanRead reports whether the replicas for which has is true make a read quorum.
func (c Config) CanRead(has func(replica int) bool) bool {
	for _, g := range c {
		if g.Count(has) < g.R {
			return false
		}
	}
	return true
}

// CanWrite reports whether the replicas for which has is true make a write quorum.
func (c Config) CanWrite(has func(replica int) bool) bool {
	for _, g := range c {
		if g.Count(has) < g.W {
			return false
		}
	}
	return true
}

// Count returns the number of members for which has is true.
func (g Group) Count(has func(replica int) bool) (n int) {
	for _, replica := range g.Members {
		if has(replica) {
			n++
		}
	}
	return n
}
