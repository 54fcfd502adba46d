package disk

import (
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk/table"
)

// A page ends at the first name after one of these bounds.
const (
	MaxPageEntries = 10_000 // also what a Limit of zero means
	maxPageBytes   = 4 << 20
	maxExamined    = 1 << 15 // rows
)

// maxEntryHoldings is more than a record can name, and the longest list that a
// message may have. The rest of a name's holdings show once those are collected.
const maxEntryHoldings = 1 << 17

// Scan returns a page of registers and holdings, merged by name.
func (s *Store) Scan(epoch cluster.Epoch, q format.Query) (format.Page, error) {
	if err := s.beginCall(); err != nil {
		return format.Page{}, err
	}
	defer s.calls.Done()
	if q.Limit <= 0 || q.Limit > MaxPageEntries {
		q.Limit = MaxPageEntries
	}
	sc := scanner{Query: q, now: s.now()}
	if err := s.readAt(epoch, sc.scan); err != nil {
		return format.Page{}, err
	}
	s.recordForgotten(sc.forgotten)
	return sc.page, nil
}

// A scanner builds one page of a Scan.
type scanner struct {
	format.Query
	now       instant
	page      format.Page
	bytes     int
	forgotten []format.Key
}

func (sc *scanner) scan(v *table.View) {
	if !sc.Registers.Empty() {
		sc.page.Floors = floorsOf(v, sc.Bucket, sc.Registers)
	}
	var (
		from     []byte
		last     format.Name
		examined int
	)
	if len(sc.After) > 0 {
		from = append(namePrefix(sc.Bucket, format.Name(sc.After)), 0, pastMark)
	}
	for row := range v.Rows(namePrefix(sc.Bucket, format.Name(sc.Prefix)), from) {
		parsed := parseKey(row.Key)
		name := parsed.key.Name
		pageFull := len(sc.page.Entries) >= sc.Limit || sc.bytes >= maxPageBytes || examined >= maxExamined
		if name != last && pageFull {
			sc.page.Through = []byte(last)
			return
		}
		last = name
		examined++
		switch {
		case parsed.isHolding && sc.Holdings.Has(name.Partition()):
			sc.addHolding(parseHolding(parsed, row))
		case !parsed.isHolding && sc.Registers.Has(name.Partition()):
			sc.addRegister(v, parseReplica(parsed.key, row))
		}
	}
}

// These are roughly what each thing takes in a message, beside its strings.
const (
	entryBytes  = 96
	heldBytes   = 64
	ballotBytes = 20
)

func (sc *scanner) entry(name format.Name) *format.Entry {
	if n := len(sc.page.Entries); n == 0 || sc.page.Entries[n-1].Name != name {
		sc.page.Entries = append(sc.page.Entries, format.Entry{Name: name})
		sc.bytes += entryBytes + len(name)
	}
	return &sc.page.Entries[len(sc.page.Entries)-1]
}

func (sc *scanner) addRegister(v *table.View, r *replica) {
	if !sc.Bodies {
		r.state.Value.Body, r.state.Value.Recent = nil, nil
	} else if v.Try(func() { r.loadBody(v) }) != nil {
		r.setDamaged()
	}
	if r.unrecorded() {
		sc.forgotten = append(sc.forgotten, r.key)
	}
	e := sc.entry(r.key.Name)
	e.State, e.Damaged = r.state, r.damaged
	sc.bytes += valueBytes(r.state.Value) + ballotBytes*len(r.state.Value.Recent)
}

func (sc *scanner) addHolding(h *holding) {
	if h.released != 0 {
		return
	}
	e := sc.entry(h.key.Name)
	if len(e.Holdings) == maxEntryHoldings {
		return
	}
	// A time in the future was noted by a clock that has since been set back, and must not
	// put off collection until then. An upload that is still alive only loses its lease.
	idle := time.Duration(sc.now - h.touched).Abs()
	e.Holdings = append(e.Holdings, format.Held{Holding: h.id, Chunks: h.chunks(), Lease: h.lease, Idle: idle})
	sc.bytes += heldBytes
}

// floorsOf returns the floors that are not zero; nil if there are none.
func floorsOf(v *table.View, bucket cluster.BucketID, set cluster.PartitionSet) (floors map[cluster.Partition]register.Ballot) {
	for number, p := range partitionsOf(v, bucket) {
		if set.Has(number) && !p.floor.IsZero() {
			if floors == nil {
				floors = map[cluster.Partition]register.Ballot{}
			}
			floors[number] = p.floor
		}
	}
	return floors
}
