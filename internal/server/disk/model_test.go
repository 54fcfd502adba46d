package disk_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/plan"
)

// A model is what a store should hold, in maps.
type model struct {
	*rig
	rng       *rand.Rand
	current   *cluster.Map
	registers map[format.Key]register.State
	floors    map[cluster.BucketID]map[cluster.Partition]register.Ballot
	holdings  map[heldKey]*modelHolding
	notes     map[disk.NoteKey][]byte
	count     int
}

type heldKey struct {
	key format.Key
	id  format.Holding
}

type modelHolding struct {
	chunks   map[uint32][]byte
	lease    register.Ballot
	touched  time.Time
	released time.Time // or last read since
}

const otherBucket = bucket + 1

func newModel(t *testing.T, seed uint64) *model {
	r := newRig(t, bulkFileBytes(256<<10))
	return &model{
		rig: r, rng: rand.New(rand.NewPCG(seed, 0)), current: r.Map(),
		registers: map[format.Key]register.State{}, holdings: map[heldKey]*modelHolding{}, notes: map[disk.NoteKey][]byte{},
		floors: map[cluster.BucketID]map[cluster.Partition]register.Ballot{bucket: {}, otherBucket: {}},
	}
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// text draws from the bytes that keys give a meaning to.
func (m *model) text(minLen int) string {
	var b []byte
	for range minLen + m.rng.IntN(3-minLen) {
		b = append(b, pick[byte](m.rng, 0, 1, 2, 'a', 0xff))
	}
	return string(b)
}

func (m *model) key() format.Key {
	name := m.text(1)
	if m.rng.IntN(20) == 0 {
		name = strings.Repeat(name[:1], format.MaxNameBytes)
	}
	return format.Key{Bucket: pick(m.rng, bucket, bucket, otherBucket), Name: format.Name(name)}
}

func (m *model) ballot() register.Ballot {
	m.count++
	return ballot(max(1, m.count-m.rng.IntN(8)))
}

func (m *model) value() (v register.Value) {
	if m.rng.IntN(4) == 0 {
		return v
	}
	version := &format.Version{ID: format.ID{byte(m.count)}, Scheme: plan.Replicate, Crowded: true}
	v.Record, v.Recent = format.Record{Current: version}.Encode(), []register.Ballot{m.ballot()}
	if n := pick(m.rng, 0, 0, 10, 4096, 4097, 70_000); n > 0 {
		v.Body = randomBytes(uint64(m.count), n)
	}
	return v
}

func (m *model) equal(what string, got, want any) {
	m.t.Helper()
	if !reflect.DeepEqual(got, want) {
		m.t.Fatalf("%s:\n got %.600s\nwant %.600s", what, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

func (m *model) setState(key format.Key, s register.State) {
	if m.registers[key] = s; s.Absent() {
		delete(m.registers, key)
	}
}

func (m *model) doStep() {
	key := m.key()
	old := m.registers[key]
	req := register.Request{Op: register.Op(1 + m.rng.IntN(int(register.Drop))), Ballot: m.ballot(), Value: m.value()}
	if req.Op == register.Mark || req.Op == register.Drop {
		req.Ballot = old.Accepted
	}
	if m.rng.IntN(20) == 0 {
		_, err := m.Step(m.current.Epoch+pick(m.rng, 1, ^cluster.Epoch(0)), key, req)
		m.equal("a step at another epoch", err, disk.ErrEpoch)
		return
	}
	next, changed, want := register.Step(old, m.floors[key.Bucket][key.Name.Partition()], req)
	if changed {
		m.setState(key, next)
	}
	m.equal("reply", m.step(key, req), want)
}

func (m *model) doFloor() {
	key, floor := m.key(), m.ballot()
	p := key.Name.Partition()
	m.ok(m.RaiseFloors(m.current.Epoch, key.Bucket, map[cluster.Partition]register.Ballot{p: floor}))
	m.floors[key.Bucket][p] = register.Max(m.floors[key.Bucket][p], floor)
}

func (m *model) doRestore() {
	var entries []format.Entry
	for range 3 {
		key, b := keyOf(m.text(1)), m.ballot()
		e := format.Entry{Name: key.Name, State: pick(m.rng, register.State{}, register.State{Promised: b}, register.State{Promised: b, Accepted: b, Value: m.value()})}
		m.setState(key, register.Merge(m.registers[key], e.State))
		entries = append(entries, e)
	}
	m.ok(m.Restore(m.current.Epoch, bucket, entries))
}

func (m *model) partitions() (set cluster.PartitionSet) {
	for p := range cluster.AllPartitions().All() {
		if m.rng.IntN(2) == 0 {
			set.Add(p)
		}
	}
	return set
}

func (m *model) doPurge() {
	set := m.partitions()
	m.ok(m.Purge(bucket, set))
	maps.DeleteFunc(m.registers, func(key format.Key, _ register.State) bool {
		return key.Bucket == bucket && set.Has(key.Name.Partition())
	})
}

func (m *model) spans() (spans []format.Span) {
	for range 1 + m.rng.IntN(3) {
		spans = append(spans, format.Span{Holding: pick(m.rng, piece(1), piece(2), subshares(1)), First: pick[uint32](m.rng, 0, 0, 1, 3, 300), Count: m.rng.Uint32N(4)})
	}
	return spans
}

func (m *model) doPut() {
	key, lease, spans := m.key(), m.ballot(), m.spans()
	var chunks [][]byte
	for _, span := range spans {
		chunks = append(chunks, chunksOf(key, span, pick(m.rng, 16, 70, 1100, 6000, 20_000))...)
	}
	held, err := m.Put(key, lease, spans, chunks)
	if len(chunks) > 0 && m.current.Bucket(key.Bucket) == nil {
		m.equal("a put into no bucket", errors.Is(err, errkind.NotFound), true)
		return
	}
	m.ok(err)
	for _, span := range spans {
		h := m.holdings[heldKey{key, span.Holding}]
		if h == nil && span.Count == 0 {
			continue
		} else if h == nil {
			h = &modelHolding{chunks: map[uint32][]byte{}}
			m.holdings[heldKey{key, span.Holding}] = h
		}
		for i := range span.Count {
			h.chunks[span.First+i] = bytes.Clone(chunks[i])
			clear(chunks[i])
		}
		chunks, h.lease, h.touched, h.released = chunks[span.Count:], register.Max(h.lease, lease), m.now(), time.Time{}
	}
	for i, span := range spans {
		m.equal("held", int(held[i]), len(cmp.Or(m.holdings[heldKey{key, span.Holding}], &modelHolding{}).chunks))
	}
}

func (m *model) doGet() {
	key, spans := m.key(), m.spans()
	var (
		chunks [][]byte
		whole  []bool
	)
	for _, span := range spans {
		h := cmp.Or(m.holdings[heldKey{key, span.Holding}], &modelHolding{})
		for i := range span.Count {
			chunk := h.chunks[span.First+i]
			chunks, whole = append(chunks, chunk), append(whole, chunk != nil && h.released.IsZero())
		}
		if span.Count > 0 && !h.released.IsZero() {
			h.released = m.now()
		}
	}
	got, err := m.Get(key, spans, alloc)
	m.ok(err)
	m.equal("chunks", got, chunks)
	verified, err := m.Verify(key, spans)
	m.ok(err)
	m.equal("verified", verified, whole)
}

func (m *model) doRelease() {
	key, id, fence := m.key(), m.spans()[0].Holding, pick(m.rng, m.ballot(), m.ballot(), ballot(m.count/2))
	m.ok(m.Release(key, id, fence))
	if h := m.holdings[heldKey{key, id}]; h != nil && h.released.IsZero() && !fence.Less(h.lease) {
		h.released = m.now()
	}
}

func (m *model) doMaintain() {
	m.maintain()
	gone := func(key format.Key) bool { return m.current.Bucket(key.Bucket) == nil }
	maps.DeleteFunc(m.holdings, func(k heldKey, h *modelHolding) bool {
		return gone(k.key) || !h.released.IsZero() && m.now().Sub(h.released) >= grace
	})
	maps.DeleteFunc(m.registers, func(key format.Key, _ register.State) bool { return gone(key) })
	if m.current.Bucket(otherBucket) == nil {
		clear(m.floors[otherBucket])
	}
}

func (m *model) doMap() {
	next := mapWith(m.current.Epoch+cluster.Epoch(m.rng.IntN(3))-1, []cluster.BucketID{bucket, otherBucket}[:pick(m.rng, 1, 2, 2, 2)]...)
	if m.ok(m.SetMap(next)); next.Epoch > m.current.Epoch {
		m.current = next
	}
	m.equal("map", m.Map().Encode(), m.current.Encode())
}

func (m *model) doNote() {
	key := disk.NoteKey(m.text(0))
	got, err := m.Note(key)
	m.ok(err)
	m.equal("note", got, m.notes[key])
	m.notes[key] = pick(m.rng, nil, randomBytes(uint64(m.count), 1+m.rng.IntN(9000)))
	m.ok(m.SetNote(key, m.notes[key]))
}

func (m *model) doReopen() {
	// Reads of released holdings are remembered in memory only.
	m.pass(grace)
	m.doMaintain()
	id, progress := m.ID(), m.Progress()
	m.reopen()
	m.equal("ID", m.ID(), id)
	m.equal("progress", m.Progress(), progress)
	m.equal("map", m.Map().Encode(), m.current.Encode())
}

// expected answers a query without its limit.
func (m *model) expected(q format.Query) (entries []format.Entry) {
	byName := map[format.Name]*format.Entry{}
	entry := func(key format.Key, set cluster.PartitionSet) *format.Entry {
		if key.Bucket != q.Bucket || !set.Has(key.Name.Partition()) || !strings.HasPrefix(string(key.Name), string(q.Prefix)) || string(key.Name) <= string(q.After) {
			return new(format.Entry)
		}
		byName[key.Name] = cmp.Or(byName[key.Name], &format.Entry{Name: key.Name})
		return byName[key.Name]
	}
	for key, s := range m.registers {
		if !q.Bodies {
			s.Value.Body, s.Value.Recent = nil, nil
		}
		entry(key, q.Registers).State = s
	}
	for k, h := range m.holdings {
		if h.released.IsZero() {
			e := entry(k.key, q.Holdings)
			e.Holdings = append(e.Holdings, format.Held{Holding: k.id, Chunks: uint32(len(h.chunks)), Lease: h.lease, Idle: m.now().Sub(h.touched)})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		slices.SortFunc(byName[name].Holdings, func(a, b format.Held) int {
			return cmp.Or(cmp.Compare(a.Holding.Kind, b.Holding.Kind), bytes.Compare(a.Holding.ID[:], b.Holding.ID[:]))
		})
		entries = append(entries, *byName[name])
	}
	return entries
}

func (m *model) doScan() {
	q := format.Query{
		Bucket: m.key().Bucket, Prefix: []byte(pick(m.rng, "", m.text(0))), After: []byte(pick(m.rng, "", m.text(0))), Limit: m.rng.IntN(6),
		Registers: pick(m.rng, cluster.AllPartitions(), m.partitions()), Holdings: m.partitions(), Bodies: m.rng.IntN(2) == 0,
	}
	got, err := scanAll(m.Store, m.current.Epoch, q)
	m.ok(err)
	m.equal("entries", got, m.expected(q))

	page, err := m.Scan(m.current.Epoch, q)
	m.ok(err)
	floors := maps.Clone(m.floors[q.Bucket])
	maps.DeleteFunc(floors, func(p cluster.Partition, _ register.Ballot) bool { return !q.Registers.Has(p) })
	m.equal("floors", maps.Equal(page.Floors, floors), true)
	m.equal("within the limit", q.Limit == 0 || len(page.Entries) <= q.Limit, true)
}

// digestsOf works out what docs/disk.md says that digests are.
func digestsOf(b cluster.BucketID, entries []format.Entry) *[cluster.Partitions]format.Digest {
	digests := new([cluster.Partitions]format.Digest)
	for _, e := range entries {
		key, d, s := format.Key{Bucket: b, Name: e.Name}, &digests[e.Name.Partition()], e.State
		switch {
		case e.Damaged:
			d.Damaged++
		case s.Vacant():
			d.Vacant++
		case !s.Absent():
			record, _ := format.DecodeRecord(s.Value.Record)
			d.Records, d.Named = d.Records+1, d.Named^record.Digest(key)
		}
		if !s.Empty() {
			text, _ := binary.Append(nil, binary.BigEndian, struct {
				Count, Proposer uint64
				Chosen          bool
			}{s.Accepted.Count, s.Accepted.Proposer, s.Chosen})
			d.Registers ^= xxh3.Hash(append(text, e.Name...))
		}
		for _, h := range e.Holdings {
			d.Held ^= h.Holding.Digest(key, ourNode, h.Chunks)
		}
	}
	return digests
}

func (m *model) doDigests() {
	b := m.key().Bucket
	got, err := m.Digests(b)
	m.ok(err)
	for p, want := range digestsOf(b, m.expected(everything(b))) {
		m.equal("digest", got[p], want)
	}
}

func (m *model) doScrub() {
	_, err := m.Scrub(m.t.Context(), 100_000)
	m.ok(err)
}

func (m *model) run(steps int) {
	actions := slices.Concat(
		slices.Repeat([]func(){m.doStep, m.doStep, m.doPut, m.doGet, m.doRelease}, 12),
		slices.Repeat([]func(){m.doFloor, m.doRestore, m.doScan, m.doDigests, m.doNote, m.doMap, m.doScrub}, 3),
		[]func(){m.doMaintain, m.doMaintain, m.doPurge, m.doReopen},
	)
	for range steps {
		m.pass(time.Duration(m.rng.IntN(3000)) * time.Millisecond)
		before := m.Progress()
		pick(m.rng, actions...)()
		m.equal("progress does not fall", m.Progress() >= before, true)
	}
}

var modelSeeds = flag.Uint64("model-seeds", 3, "how many runs to compare with the model")

func TestModel(t *testing.T) {
	for seed := range *modelSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := newModel(t, seed)
			m.run(1200)
			m.ok(m.scrub())
			m.equal("entries", m.entries(), m.expected(everything(bucket)))
			u := m.Usage()
			m.equal("damage", u.DamagedChunks+u.DamagedRegisters, int64(0))

			// With its buckets goes everything else.
			m.current = mapWith(m.current.Epoch + 1)
			m.ok(m.SetMap(m.current))
			m.maintain()
			m.reopen()
			m.maintain()
			m.equal("entries", len(m.entries()), 0)
			m.equal("bulk files", m.Usage().BulkFiles, 0)
		})
	}
}
