package raftmap

import (
	"errors"
	"fmt"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// saveAndSend does what raft has ready. A message may be a vote or an acknowledgement,
// which a restart must not take back, so none is sent before the state is saved.
func (m *Member) saveAndSend() error {
	g := m.group
	for g.unsaved || g.node.HasReady() {
		ready := g.node.Ready()
		if err := g.storeAndApply(ready); err != nil {
			return errkind.Damaged.Wrap(err)
		}
		if g.unsaved {
			if err := m.save(); err != nil {
				return err
			}
		}
		for _, msg := range ready.Messages {
			m.send(msg)
		}
		g.advance(ready)
	}
	return nil
}

// save writes the group's state to disk.
func (m *Member) save() error {
	g := m.group
	next, err := g.state()
	if err != nil {
		return errkind.Damaged.Wrap(err)
	}
	if err := m.config.Save(next.encode()); err != nil {
		return fmt.Errorf("save raft's state: %v", err) //nolint:errorlint // whatever its kind, it is tried again
	}
	m.saved = next
	g.unsaved = false
	m.learnNames(g.applied.current)
	return nil
}

// adoptApplied hands the node the applied map, if that is later than its own. The map is
// in the saved state already, so neither a crash nor a failure here loses it.
func (m *Member) adoptApplied() {
	if m.group == nil || m.now < m.adoptAt {
		return
	}
	current := m.group.applied.current
	if current == nil || !isLater(current, m.nodeMap) {
		return
	}
	if err := m.config.Adopt(current); err != nil {
		m.adoptAt = m.now + retryTicks
		m.config.Log.Error("cannot store the new map", "epoch", current.Epoch, "error", err)
	}
	m.followNodeMap()
}

// isLater orders maps by generation first, and then by epoch.
func isLater(a, b *cluster.Map) bool {
	if a.Generation != b.Generation {
		return a.Generation > b.Generation
	}
	return a.Epoch > b.Epoch
}

// openSaved starts raft from the saved state.
func (m *Member) openSaved() error {
	return catchRaftPanic(func() error {
		g, err := openGroup(m.saved, m.config.Log)
		if err != nil {
			return errkind.Damaged.Wrap(err)
		}
		m.group = g
		m.learnNames(g.applied.current)
		return nil
	})
}

// closeGroup drops all that was not saved, as a crash would. So a failed sync is never
// followed by the acknowledgement that it was meant to back. The loop opens the group
// again after a pause, unless the state is damaged.
func (m *Member) closeGroup(cause error) {
	m.group = nil
	m.reopenAt = m.now + retryTicks
	if errors.Is(cause, errkind.Damaged) {
		cause = errkind.Damaged.Errorf("this node's raft state cannot be trusted (%w); wipe its data directory so that it joins afresh", cause)
		m.damage = cause
	}
	m.config.Log.Error("this node stopped keeping the map", "error", cause, "retrying", m.damage == nil)
}

// catchRaftPanic turns a panic into an error of kind errkind.Damaged. A panic is raft's
// only way to report a log that contradicts the leader's, and the node still has objects
// to serve.
func catchRaftPanic(f func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = errkind.Damaged.Errorf("%v", cause)
		}
	}()
	return f()
}
