package cli

import (
	"slices"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// A zonesDocument says how a plan fares with a zone down. It is empty without zones.
type zonesDocument struct {
	SurvivesZone *readsAndWrites `json:"survives_zone,omitempty"`
	FallbackM    *int            `json:"fallback_m,omitempty"` // points to 0 if there is no fallback
}

type readsAndWrites struct {
	Reads  bool `json:"reads"`
	Writes bool `json:"writes"`
}

func describeZones(roster plan.Roster, pl plan.Plan) zonesDocument {
	if roster.Zones() == 0 {
		return zonesDocument{}
	}
	s := roster.Survives(pl)
	return zonesDocument{&readsAndWrites{s.ReadZones > 0, s.WriteZones > 0}, new(roster.Fallback(pl))}
}

// zoneDownInWords is the cell under the heading "A ZONE DOWN".
func (d zonesDocument) zoneDownInWords() string {
	if d.SurvivesZone == nil {
		return ""
	}
	return plantext.ZoneDown(d.SurvivesZone.Reads, d.SurvivesZone.Writes)
}

// zoneWarnings returns what the planner says about zones, if a bucket's plan does not survive
// one. That changes with the roster, so the user may never have seen it.
func zoneWarnings(roster plan.Roster, b cluster.Bucket) []string {
	if z := describeZones(roster, b.Plan).SurvivesZone; z == nil || z.Reads && z.Writes {
		return nil
	}
	others := b.Plan.Warnings(b.Goal.NodeAvailability())
	return slices.DeleteFunc(roster.Warnings(b.Plan, b.Goal), func(warning string) bool { return slices.Contains(others, warning) })
}
