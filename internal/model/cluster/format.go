package cluster

import "github.com/strew/strew/internal/base/errkind"

// A Format numbers the rules that a map and the data directories under it follow. A map
// takes a format only once all its nodes know it, and never goes back. So whatever an
// earlier node would misread or drop waits for the map's format.
type Format uint32

// The formats. The first release wrote no format, so zero stands for Format1 too:
// compare with < and >=.
const (
	Format1 Format = 1
	// Format2 spreads the voters over the zones, stores a goal's ZoneP, and has the nodes
	// reshare and recode.
	Format2 Format = 2

	// LatestFormat is the latest that this program knows.
	LatestFormat = Format2
)

// checkFormat refuses what the map's format cannot hold. It lets a later format pass,
// because clients go on working with it. A node's store refuses that.
func (m *Map) checkFormat() error {
	for _, b := range m.Buckets {
		if m.Format < Format2 && b.Goal.ZoneP != 0 {
			return errkind.Invalid.Errorf("bucket %s cannot have a --zone-p while the map has format 1; finish the upgrade first, by starting every node with this version of strew", b.Name)
		}
		if b.RefreshSeconds != 0 || b.usesAuto() {
			if err := m.CheckReshares(); err != nil {
				return err
			}
		}
	}
	return nil
}

// CheckReshares returns an error unless the nodes can reshare and recode, which those of
// the first release cannot.
func (m *Map) CheckReshares() error {
	if m.Format < Format2 {
		return errkind.Unavailable.Errorf("the nodes can reshare and recode only once the map has format 2; finish the upgrade first, by starting every node with this version of strew, and removing any that is gone for good with strew cluster remove --destroyed")
	}
	return nil
}

// CarryOver puts back what an admin dropped that does not know the format of from, the
// map that m was made from. Such an admin drops the format too, so a map that has it is
// left alone. Carrying over from the result gives that result again, so a node takes a
// repeated proposal for the same. m must not be shared yet.
func (m *Map) CarryOver(from *Map) {
	if m.Format >= from.Format {
		return
	}
	m.Format = from.Format
	for i := range m.Buckets {
		b := &m.Buckets[i]
		if before := from.Bucket(b.ID); before != nil {
			b.Goal.ZoneP = before.Goal.ZoneP
			b.carryOverEarlier(before)
			b.RefreshSeconds = before.RefreshSeconds
			b.carryOverAuto(before)
		}
	}
}

// NodeTooOld returns the error for a node that does not know the map's format.
func NodeTooOld(node NodeName, format Format) error {
	return errkind.Invalid.Errorf("%s runs an earlier release of strew, which does not know this cluster's format %d; upgrade strew on %[1]s", node, format)
}
