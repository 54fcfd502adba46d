package dashboard

import (
	"context"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// A design can have millions of repair sets for a seat.
const (
	countedSets = 200
	shownSets   = 10
)

type objectView struct {
	Bucket   cluster.BucketName
	Name     format.Name
	Version  *format.Version
	Modified time.Time
	Plan     plan.Plan
	Metadata map[string]string
	// UsualM is the bucket's m if the version has that of its fallback, and otherwise 0.
	UsualM int

	Health  state
	Summary string

	Pieces, Key, Record gauge
	Seats               []seatView
	Replicas            []holder
}

// A holder is a node with the state of what it holds.
type holder struct {
	Node  cluster.NodeName
	Zone  cluster.Zone
	State state
}

type seatView struct {
	holder
	Seat     int
	Points   []bool // for each point of the design, whether the seat has its subshare
	Incoming cluster.NodeName

	// Smallest is the set that a repair could use now, and empty if there is none.
	Smallest        []cluster.NodeName
	Sets            []repairSet // some of the minimal ones, the available first
	Counted, Usable int
	More            bool // there are more sets than were counted
}

type repairSet struct {
	Seats     []int
	Available bool
}

func (d *Dashboard) objectView(_ context.Context, query url.Values) (objectView, error) {
	bucket, name := cluster.BucketName(query.Get("bucket")), format.Name(query.Get("name"))
	if err := name.Check(); err != nil {
		return objectView{}, errkind.Invalid.Wrap(err)
	}
	v, err, _ := d.objectLookups.Do(fmt.Sprintf("%q %q", bucket, name), func() (any, error) {
		// Other viewers share the answer, so it must outlive this one.
		ctx, cancel := context.WithTimeout(d.watcher.lifetime, requestTimeout)
		defer cancel()
		return d.inspectObject(ctx, bucket, name)
	})
	return v.(objectView), err
}

// inspectObject goes by what the nodes know. It rereads no chunk, as it is asked again every few seconds.
func (d *Dashboard) inspectObject(ctx context.Context, bucket cluster.BucketName, name format.Name) (v objectView, err error) {
	err = objects.InBucket(ctx, d.Peers, bucket, pki.Read, func(id cluster.BucketID) error {
		f, err := heal.FindingOf(ctx, d.Peers, format.Key{Bucket: id, Name: name}, false)
		switch {
		case err != nil:
			return err
		case f.Err != nil:
			return f.Err
		case f.Record.Current == nil:
			return objects.ErrNoObject
		}
		v = describe(f)
		return nil
	})
	return v, err
}

func describe(f *heal.Finding) objectView {
	version := f.Record.Current
	v := objectView{
		Bucket: f.Bucket.Name, Name: f.Key.Name, Version: version, Modified: time.Unix(0, version.Modified),
		Plan: version.Plan(f.Bucket.Plan), Metadata: maps.Clone(version.Metadata),
	}
	maps.DeleteFunc(v.Metadata, func(key, _ string) bool { return strings.HasPrefix(key, format.GatewayPrefix) })
	if usual := f.Bucket.Plan; v.Plan.M != 0 && v.Plan.M == f.Map.Fallback(usual) && v.Plan.N == usual.N {
		v.UsualM = usual.M
	}
	switch {
	case f.Lost:
		v.Health, v.Summary = state{bad, "Lost"}, sentence(f.Loss())
	case f.Margin < 0:
		v.Health, v.Summary = state{bad, "Unavailable"}, "It cannot be read until nodes return."
	case f.ObjectHealthy():
		v.Health, v.Summary = state{good, "Healthy"}, "It survives "+show.Margin(f.Margin)+"."
	default:
		v.Health, v.Summary = state{fair, "Degraded"}, "It can be read, and survives "+show.Margin(f.Margin)+"."
	}
	v.addReplicas(f)
	if len(version.Holders) > 0 {
		v.addSeats(f)
	}
	return v
}

func holderOf(m *cluster.Map, name cluster.NodeName, s state) holder {
	h := holder{Node: name, State: s}
	if n := m.Node(name); n != nil {
		h.Zone = n.Zone
	}
	return h
}

// addReplicas shows the group that the finding judged, which during a change is the old one.
func (v *objectView) addReplicas(f *heal.Finding) {
	group := f.Map.Group(f.Bucket, f.Key.Name.Partition())
	judged := len(group.Config) - 1
	v.Record.Need = group.Config[judged].R
	for _, node := range group.Names(judged) {
		s := state{good, "current"}
		switch {
		case slices.Contains(f.Silent, node):
			s = state{bad, "down"}
		case slices.Contains(f.Corrupt, node):
			s = state{bad, "damaged"}
		case slices.Contains(f.Behind, node):
			s = state{fair, "behind"}
		}
		v.Record.Of++
		if s.Tone != bad {
			v.Record.Have++
		}
		v.Replicas = append(v.Replicas, holderOf(f.Map, node, s))
	}
}

func (v *objectView) addSeats(f *heal.Finding) {
	n, sharing := len(v.Version.Holders), v.Version.Sharing()
	faults := map[int]heal.SeatFault{}
	for _, s := range f.Seats {
		if s.Version.ID == v.Version.ID {
			faults[s.Seat] = s
		}
	}
	hasSubshares := func(seat int) bool { return !faults[seat].Down && !faults[seat].Subshares }
	v.Pieces, v.Key = gauge{Have: n - len(faults), Of: n, Need: v.Plan.M}, gauge{Of: n, Need: v.Plan.Threshold}

	for seat, node := range v.Version.Holders {
		s := state{good, "whole"}
		if fault, ok := faults[seat]; fault.Down {
			s = state{bad, "down"}
		} else if ok {
			s = state{fair, "to repair"}
		}
		if hasSubshares(seat) {
			v.Key.Have++
		}
		view := seatView{holder: holderOf(f.Map, node, s), Seat: seat, Points: make([]bool, sharing.Points())}
		for _, point := range sharing.Block(seat) {
			view.Points[point] = true
		}
		for _, incoming := range v.Version.Incoming {
			if incoming.Seat == seat {
				view.Incoming = incoming.Node
			}
		}
		senders, _ := sharing.RepairSet(seat, nil, hasSubshares)
		for _, sender := range slices.Sorted(maps.Keys(senders)) {
			view.Smallest = append(view.Smallest, v.Version.Holders[sender])
		}
		view.addSets(sharing.Design(), hasSubshares)
		v.Seats = append(v.Seats, view)
	}
}

func (s *seatView) addSets(design *repair.Design, available func(seat int) bool) {
	var usable, unusable []repairSet
	for seats := range design.MinimalRepairSets(s.Seat) {
		if s.Counted == countedSets {
			s.More = true
			break
		}
		s.Counted++
		if slices.ContainsFunc(seats, func(seat int) bool { return !available(seat) }) {
			unusable = append(unusable, repairSet{Seats: slices.Clone(seats)})
		} else {
			usable = append(usable, repairSet{slices.Clone(seats), true})
		}
	}
	s.Usable, s.Sets = len(usable), append(usable, unusable...)[:min(s.Counted, shownSets)]
}
