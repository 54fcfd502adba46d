package disk

import (
	"errors"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// Bounds of one commit of a salvage. The store does not serve yet, so they only
// limit its memory.
const (
	salvageBytes = 4 * batchBytes
	// salvageRowBytes is counted for each row on top of its value, so that a commit
	// of many small rows is bounded too.
	salvageRowBytes = boltfile.PageBytes / 4
)

// A commitFunc commits one batch to a main file that is being built.
type commitFunc func(apply func(*batch)) error

// rebuildMain makes a main file with a new ID. It salvages what it can from the file
// named former, unless that is "". A crash leaves things as they were, or the new
// file whole.
func (s *Store) rebuildMain(former string, identified bool) (err error) {
	var old *untrustedMain
	if former != "" {
		if old, err = openUntrustedMain(s.path(former)); err != nil {
			return err
		}
	}
	var (
		m       *cluster.Map
		lineage Lineage
	)
	switch former {
	case damagedName:
		lineage.Cause = Damaged
	case retiredName:
		lineage.Cause = RolledBack
	}
	if old != nil {
		m = old.newest
		lineage.Former = old.store
	}
	err = s.buildMain(m, lineage, old)
	if old != nil {
		err = errors.Join(err, old.Close())
	}
	if boltfile.NoSpace(err) {
		if s.mayHaveLastCopies(m) {
			return errkind.Unavailable.Errorf("%s may have the last copies of some objects, and there is no room to save them; free as much space as it takes, or read them with strew recover", former)
		}
		err = s.buildMainWithoutSalvage(m, lineage)
	}
	if err == nil && (former != "" || identified) {
		s.options.Log.Warn("the store starts under a new ID, and must catch up from other nodes", "dir", s.dir, "from", former)
	}
	return err
}

// buildMainWithoutSalvage deletes the former main files to make room for a new one.
// The other nodes can make up for the records and the small chunks, and the bulk
// files list their own chunks.
func (s *Store) buildMainWithoutSalvage(m *cluster.Map, lineage Lineage) error {
	for _, name := range []string{newName, asideName, damagedName, retiredName} {
		if err := remove(s.path(name)); err != nil {
			return err
		}
	}
	for {
		err := s.buildMain(m, lineage, nil)
		if !boltfile.NoSpace(err) {
			return err
		}
		if freed := s.spendReserve(); !freed {
			return err
		}
	}
}

// mayHaveLastCopies reports whether some bucket would not survive the loss of this store.
func (s *Store) mayHaveLastCopies(m *cluster.Map) bool {
	return m != nil && slices.ContainsFunc(m.Buckets, func(b cluster.Bucket) bool {
		return !m.SurvivesLoss(&b, []cluster.NodeName{s.options.Node})
	})
}

// buildMain fills a new file, and renames it to be the main file. Both m and old may be nil.
func (s *Store) buildMain(m *cluster.Map, lineage Lineage, old *untrustedMain) error {
	ids, err := s.listFiles()
	if err != nil {
		return err
	}
	main, err := table.Create(s.path(newName), table.Options{Disk: s.options.Disk})
	if err != nil {
		return err
	}
	commit := func(apply func(*batch)) error {
		return main.Update(func(tx *table.Tx) { apply(&batch{Tx: tx, node: s.options.Node, now: s.now()}) })
	}
	err = commit(func(b *batch) {
		s.relabel(b, lineage)
		if m != nil {
			b.Put([]byte{mapRow}, m.Encode(), nil)
		}
		for _, id := range ids {
			b.saveFile(id, fileEntry{state: adoptOrphans})
		}
	})
	if err == nil && old != nil {
		err = s.salvage(old, m, commit)
	}
	if err == nil {
		err = main.Rename(s.path(mainName))
	}
	return errors.Join(err, main.Close())
}

// salvage copies the holdings, the places of large chunks, and then the registers.
func (s *Store) salvage(old *untrustedMain, m *cluster.Map, commit commitFunc) error {
	if err := salvageRows(old, nameRow, commit, saveHoldingRow); err != nil {
		return err
	}
	if err := salvageRows(old, chunkRow, commit, saveChunkRow); err != nil {
		return err
	}
	// Salvaged registers must not be trusted. A node distrusts them when its map lists
	// another store for it, and when it gets its first map. A node that has left the
	// roster would do neither, so it gets none.
	if leftRoster := m != nil && m.Node(s.options.Node) == nil; leftRoster {
		return nil
	}
	return salvageRegisters(old, commit)
}

// salvageRows passes the rows of one kind that are whole to save, in bounded commits.
func salvageRows(old *untrustedMain, kind byte, commit commitFunc, save func(*batch, table.Row)) error {
	for from := []byte{kind}; from != nil; {
		var rows []table.Row
		rows, from = old.wholeRows(kind, from)
		if err := commit(func(b *batch) {
			for _, r := range rows {
				_ = boltfile.Guard(func() { save(b, r) }) // a row that does not parse is one more that is lost
			}
		}); err != nil {
			return err
		}
	}
	return nil
}

// wholeRows returns copies of some rows of one kind from a key on, and the key to go
// on from, which is nil at the end.
func (old *untrustedMain) wholeRows(kind byte, from []byte) (rows []table.Row, next []byte) {
	bytes := 0
	// If damage ends this read, the other nodes must make up for the remaining rows.
	_ = old.Read(func(v *table.View) {
		for r := range v.Rows([]byte{kind}, from) {
			if bytes >= salvageBytes {
				next = r.Key
				return
			}
			// No checksum covers a body's length, so damage may have made it huge.
			body := r.Body[:min(len(r.Body), batchBytes)]
			err := v.Try(func() { r.Body = append([]byte(nil), body...) })
			if err == nil {
				rows = append(rows, r)
				bytes += len(r.Body) + salvageRowBytes
			}
		}
	})
	return rows, next
}

// salvageRegisters saves the registers that are whole, in bounded commits.
func salvageRegisters(old *untrustedMain, commit commitFunc) error {
	for from := []byte{nameRow}; from != nil; {
		var replicas []*replica
		replicas, from = old.wholeRegisters(from)
		if err := commit(func(b *batch) {
			for _, r := range replicas {
				b.saveReplica(loadReplica(b, r.key), r.state)
			}
		}); err != nil {
			return err
		}
	}
	return nil
}

// wholeRegisters returns some registers from a key on, and the key to go on from.
func (old *untrustedMain) wholeRegisters(from []byte) (replicas []*replica, next []byte) {
	bytes := 0
	// If damage ends this read, the other nodes must make up for the remaining rows.
	_ = old.Read(func(v *table.View) {
		for row := range v.Rows([]byte{nameRow}, from) {
			if bytes >= salvageBytes {
				next = row.Key
				return
			}
			_ = v.Try(func() { // a row that does not parse is one more that is lost
				parsed := parseKey(row.Key)
				if parsed.isHolding {
					return
				}
				r := parseReplica(parsed.key, row)
				r.loadBody(v)
				if !r.damaged {
					replicas = append(replicas, r)
					bytes += valueBytes(r.state.Value) + salvageRowBytes
				}
			})
		}
	})
	return replicas, next
}

// saveHoldingRow salvages a holding with those of its small chunks that are whole.
// It ignores a register's row.
func saveHoldingRow(b *batch, r table.Row) {
	parsed := parseKey(r.Key)
	if !parsed.isHolding {
		return
	}
	old := parseHolding(parsed, r)
	h := &holding{key: parsed.key, id: parsed.holding, rowKey: r.Key, lease: old.lease, touched: old.touched, released: old.released}
	for _, c := range old.inline {
		if parsed.holding.Verify(parsed.key, c.index, c.bytes) {
			b.setInline(h, c.index, c.bytes)
		}
	}
	// A released holding is in no digest, but its bucket must still be listed.
	number := parsed.key.Name.Partition()
	b.Put(partitionKey(parsed.key.Bucket, number), loadPartition(b, parsed.key.Bucket, number).encode(), nil)
	b.saveHolding(h)
}

// saveChunkRow salvages the place of a large chunk, if its bulk file still exists.
func saveChunkRow(b *batch, r table.Row) {
	parsed, at := parseKey(r.Key), parsePlace(r.Head)
	if _, ok := loadFile(b, at.file); !ok {
		return
	}
	h := loadHolding(b, parsed.key, parsed.holding)
	if !h.exists {
		h.touched = b.now
	}
	b.setInBulk(h, parsed.index, at)
	b.saveHolding(h)
}
