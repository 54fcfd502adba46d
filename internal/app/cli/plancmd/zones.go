package plancmd

import (
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// EvenRoster is [plan.EvenRoster] for numbers that a user gave. Its errors are of kind errkind.Invalid.
func EvenRoster(nodes, zones int) (plan.Roster, error) {
	switch {
	case nodes < 1 || nodes > plan.MaxNodes:
		return nil, errkind.Invalid.Errorf("the number of nodes must be from 1 to %d, not %d", plan.MaxNodes, nodes)
	case zones < 0 || zones > nodes:
		return nil, errkind.Invalid.Errorf("%d nodes cannot fill %d zones; choose 1 to %[1]d", nodes, zones)
	case zones > 0 && nodes > cluster.MaxNodes:
		return nil, errkind.Invalid.Errorf("zones are planned for the sizes that a cluster can have, up to %d nodes, not %d", cluster.MaxNodes, nodes)
	}
	return plan.EvenRoster(nodes, zones), nil
}

type zoneFigures struct {
	Count int     `json:"count"`
	P     float64 `json:"p"`
	// For a configured cluster these are at most 1. Otherwise they equal the next two.
	ReadsSurvive  int `json:"reads_survive"`
	WritesSurvive int `json:"writes_survive"`
	// How many zones may fail, whichever they are.
	ReadsUpTo  int `json:"reads_survive_up_to"`
	WritesUpTo int `json:"writes_survive_up_to"`
}

func describeZones(count int, p float64, reads, writes int) *zoneFigures {
	return &zoneFigures{Count: count, P: p, ReadsSurvive: reads, WritesSurvive: writes, ReadsUpTo: reads, WritesUpTo: writes}
}

// secrecy is the JSON of a [plan.Secrecy].
type secrecy struct {
	Zones     int            `json:"zones"`
	Subshares int            `json:"subshares"`
	Raised    *raisedSecrecy `json:"raised,omitzero"` // nil if no threshold takes more zones

	words string
}

type raisedSecrecy struct {
	Threshold           int     `json:"threshold"`
	Zones               int     `json:"zones"`
	Subshares           int     `json:"subshares"`
	ReadUnavailability  float64 `json:"read_unavailability"`
	WriteUnavailability float64 `json:"write_unavailability"`
	Unavailability      float64 `json:"unavailability"`
	LosesFallback       bool    `json:"loses_fallback"`
}

func describeSecrecy(f planFigures, roster plan.Roster, s plan.Secrecy) *secrecy {
	d := &secrecy{Zones: s.Zones, Subshares: s.Subshares, words: plantext.Secrecy(f.Plan, roster, s, f.predicted)}
	if s.Threshold != 0 {
		d.Raised = &raisedSecrecy{
			Threshold: s.Threshold, Zones: s.RaisedZones, Subshares: s.RaisedSubshares, LosesFallback: s.LosesFallback,
			ReadUnavailability: s.Raised.ReadUnavailability, WriteUnavailability: s.Raised.WriteUnavailability, Unavailability: s.Raised.Unavailability,
		}
	}
	return d
}
