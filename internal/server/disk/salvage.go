package disk

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// A damaged main file is kept for a person to look at, but not for long: it may
// hold subshares that have since been deleted.
const (
	maxAsideAge   = 24 * time.Hour
	maxAsideBytes = 1 << 30
)

// retireMain renames the main file, which tells the next Open not to trust it.
func (s *Store) retireMain(name string) error {
	if err := os.Rename(s.path(mainName), s.path(name)); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return s.options.Disk.Sync(s.dirFile)
}

// rebuildMain makes a main file with a new ID, from the former one if there is any.
// A crash leaves things as they were, or the new file whole.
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
		m, lineage.Former = old.newest, old.store
		err = errors.Join(s.buildMain(m, lineage, old), old.Close())
	} else {
		err = s.buildMain(nil, lineage, nil)
	}
	if boltfile.NoSpace(err) {
		if s.mayHaveLastCopies(m) {
			return errkind.Unavailable.Errorf("%s may have the last copies of some objects, and there is no room to save them; free as much space as it takes, or read them with strew recover", former)
		}
		// The other nodes can make up for the records and the small holdings, and the bulk files list their own.
		for _, name := range []string{newName, asideName, damagedName, retiredName} {
			if err := remove(s.path(name)); err != nil {
				return err
			}
		}
		for err = s.buildMain(m, lineage, nil); boltfile.NoSpace(err) && s.spendReserve(); {
			err = s.buildMain(m, lineage, nil)
		}
	}
	if err == nil && (former != "" || identified) {
		s.options.Log.Warn("the store starts under a new ID, and must catch up from other nodes", "dir", s.dir, "from", former)
	}
	return err
}

// mayHaveLastCopies reports whether some bucket would not survive the loss of this store.
func (s *Store) mayHaveLastCopies(m *cluster.Map) bool {
	return m != nil && slices.ContainsFunc(m.Buckets, func(b cluster.Bucket) bool {
		return !m.SurvivesLoss(&b, []cluster.NodeName{s.options.Node})
	})
}

func (s *Store) buildMain(m *cluster.Map, lineage Lineage, old *untrustedMain) error {
	ids, err := s.listFiles()
	if err != nil {
		return err
	}
	main, err := table.Create(s.path(newName), table.Options{Disk: s.options.Disk})
	if err != nil {
		return err
	}
	update := func(apply func(*batch)) error {
		return main.Update(func(tx *table.Tx) { apply(&batch{Tx: tx, node: s.options.Node, now: s.now()}) })
	}
	err = update(func(b *batch) {
		s.relabel(b, lineage)
		if m != nil {
			b.Put([]byte{mapRow}, m.Encode(), nil)
		}
		for _, id := range ids {
			b.saveFile(id, fileEntry{state: adoptOrphans})
		}
	})
	if err == nil && old != nil {
		err = salvageRows(old, nameRow, update, saveHoldingRow)
	}
	if err == nil && old != nil {
		err = salvageRows(old, chunkRow, update, saveChunkRow)
	}
	// A node distrusts its registers when its map lists another store for it, and when
	// it gets its first map. One that had left the roster would do neither.
	if err == nil && old != nil && (m == nil || m.Node(s.options.Node) != nil) {
		err = salvageRegisters(old, update)
	}
	if err == nil {
		err = main.Rename(s.path(mainName))
	}
	return errors.Join(err, main.Close())
}

// salvageRows passes the rows of one kind that are whole to save, in bounded commits.
func salvageRows(old *untrustedMain, kind byte, update func(func(*batch)) error, save func(*batch, table.Row)) error {
	for from := []byte{kind}; from != nil; {
		var rows []table.Row
		start, bytes := from, 0
		from = nil
		// Damage that ends this leaves the rest to the other nodes.
		_ = old.Read(func(v *table.View) {
			for r := range v.Rows([]byte{kind}, start) {
				if bytes >= 4*batchBytes {
					from = r.Key
					return
				}
				if v.Try(func() { r.Body = append([]byte(nil), r.Body[:min(len(r.Body), batchBytes)]...) }) == nil {
					rows, bytes = append(rows, r), bytes+len(r.Body)+boltfile.PageBytes/4
				}
			}
		})
		if err := update(func(b *batch) {
			for _, r := range rows {
				_ = boltfile.Guard(func() { save(b, r) }) // a row that does not parse is one more that is lost
			}
		}); err != nil {
			return err
		}
	}
	return nil
}

// salvageRegisters saves the registers that are whole, in bounded commits.
func salvageRegisters(old *untrustedMain, update func(func(*batch)) error) error {
	for from := []byte{nameRow}; from != nil; {
		var replicas []*replica
		replicas, from = old.wholeRegisters(from)
		if err := update(func(b *batch) {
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
	// Damage that ends this leaves the rest to the other nodes.
	_ = old.Read(func(v *table.View) {
		for row := range v.Rows([]byte{nameRow}, from) {
			if bytes >= 4*batchBytes {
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
					bytes += valueBytes(r.state.Value) + boltfile.PageBytes/4
				}
			})
		}
	})
	return replicas, next
}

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

// setAside disposes of the former main file, once its successor is in place.
func (s *Store) setAside() error {
	err := os.Rename(s.path(damagedName), s.path(asideName))
	if err == nil {
		now := s.options.Now()
		err = os.Chtimes(s.path(asideName), now, now)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(err, remove(s.path(retiredName)))
}

// trimAside removes the file that was set aside when it is old or in the way.
func (s *Store) trimAside() error {
	var files, bytes int64
	defer func() {
		s.space.asideFiles.Store(files)
		s.space.asideBytes.Store(bytes)
	}()
	info, err := os.Stat(s.path(asideName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	age := s.options.Now().Sub(info.ModTime()).Abs()
	if age > maxAsideAge || allocated(info) > maxAsideBytes || errors.Is(s.admit(0), ErrFull) {
		return remove(s.path(asideName))
	}
	files, bytes = 1, allocated(info)
	return nil
}
