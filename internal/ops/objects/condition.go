package objects

import (
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
)

// A Condition returns an error unless a write may replace the current version,
// which is nil if there is none. It is judged atomically with the write. The
// nil Condition always holds.
type Condition func(current *format.Version) error

func (c Condition) check(current *format.Version) error {
	if c == nil {
		return nil
	}
	return c(current)
}

// IfAbsent holds if there is no object.
func IfAbsent(current *format.Version) error {
	if current != nil {
		return errkind.Condition.Errorf("it exists, as version %s; store it unconditionally to replace that", current.ID)
	}
	return nil
}

// IfVersion holds if the object is at this version.
func IfVersion(version string) Condition {
	return func(current *format.Version) error {
		switch {
		case current == nil:
			return errkind.Condition.Errorf("it does not exist, so it is not at version %q", version)
		case current.ID.String() != version:
			return errkind.Condition.Errorf("it is at version %s, not %q; read it again first", current.ID, version)
		}
		return nil
	}
}
