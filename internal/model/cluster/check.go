package cluster

import (
	"net"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/quorum"
)

// Check reports the first thing that makes the map unusable.
func (m *Map) Check() error {
	active := len(m.Active())
	if active < 1 || len(m.Nodes) > MaxNodes {
		return errkind.Invalid.Errorf("a cluster has 1 to %d nodes, not %d", MaxNodes, len(m.Nodes))
	}
	if len(m.Buckets) > MaxBuckets {
		return errkind.Invalid.Errorf("a cluster has at most %d buckets; remove one first", MaxBuckets)
	}
	if len(m.Revoked) > MaxRevoked || slices.ContainsFunc(m.Revoked, func(serial string) bool { return len(serial) > maxSerialBytes }) {
		return errkind.Invalid.Errorf("a map lists at most %d revoked certificates, by serial numbers of at most %d bytes", MaxRevoked, maxSerialBytes)
	}
	if err := m.checkNodes(); err != nil {
		return err
	}
	if err := m.checkBuckets(active); err != nil {
		return err
	}
	if err := m.checkFormat(); err != nil {
		return err
	}
	return m.checkPrevious()
}

func (m *Map) checkNodes() error {
	for i := range m.Nodes {
		n := &m.Nodes[i]
		if err := n.Name.Check(); err != nil {
			return err
		}
		if m.Node(n.Name) != n {
			return errkind.Invalid.Errorf("two nodes are named %s; give each its own name", n.Name)
		}
		if n.Zone != "" {
			if err := checkLabel("zone", string(n.Zone)); err != nil {
				return err
			}
		}
		knownRole := n.Role == Active || n.Role == Leaving || n.Role == Destroyed
		if n.Capacity < 0 || !knownRole {
			return errkind.Invalid.Errorf("%s has a negative capacity or an unknown role", n.Name)
		}
		for _, addr := range []string{n.Addr, n.Gossip} {
			if _, _, err := net.SplitHostPort(addr); err != nil || len(addr) > maxAddrBytes {
				return errkind.Invalid.Errorf("%s has the address %.80q; write it as host:port", n.Name, addr)
			}
		}
	}
	return nil
}

func (m *Map) checkBuckets(activeNodes int) error {
	for i := range m.Buckets {
		b := &m.Buckets[i]
		if err := b.Name.Check(); err != nil {
			return err
		}
		if m.BucketNamed(b.Name) != b || m.Bucket(b.ID) != b {
			return errkind.Invalid.Errorf("the map lists bucket %s twice", b.Name)
		}
		if err := b.Plan.Validate(activeNodes); err != nil {
			return errkind.Invalid.Errorf("bucket %s: %w", b.Name, err)
		}
	}
	return nil
}

func (m *Map) checkPrevious() error {
	broken := errkind.Invalid.Errorf("the map does not say what its change began from")
	if (m.Previous != nil) != (m.Layout%2 == 1) || m.Balanced > m.Layout {
		return broken
	}
	if m.Previous == nil {
		return nil
	}
	if m.Previous.Since > m.Layout || m.Previous.Since%2 == 0 {
		return broken
	}
	for i, n := range m.Previous.Nodes {
		if m.Node(n.Name) == nil || slices.ContainsFunc(m.Previous.Nodes[:i], func(o Node) bool { return o.Name == n.Name }) {
			return broken
		}
	}
	for _, b := range m.Buckets {
		if q := m.Previous.Quorums[b.ID]; quorum.Validate(q.Replicas, q.R) != nil || q.Replicas > len(m.Previous.Nodes) {
			return broken
		}
	}
	return nil
}
