package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// The files of a data directory, beside the bulk files.
const (
	identityName = "identity"
	reserveName  = "reserve"
	mainName     = "main.db"
	newName      = "main.new"       // becomes the main file once it is whole
	damagedName  = "main.damaged"   // was the main file, and awaits Open
	retiredName  = "main.renounced" // likewise
	asideName    = "main.aside"     // the last damaged one, for a person to look at
)

// Open opens a data directory, or makes it. One that is in use, or of another
// node, cluster or a newer format, is refused with errkind.Invalid and left as it is.
//
// If the main file is damaged, missing or renounced, the store starts under a
// new ID with the map, the holdings and the registers that can still be read.
func Open(dir string, o Options) (*Store, error) {
	s := newStore(dir, o)
	if err := makeDir(s.options.Disk, s.dir); err != nil {
		return nil, errkind.Invalid.Errorf("the data directory cannot be made: %w", err)
	}
	return s.start(unix.LOCK_EX, s.open)
}

// OpenReadOnly opens the directory of a stopped node, whosever it is, and
// changes nothing in it. Map, Note, Digests, Scan, Get, Verify and queries
// work, at any epoch. They pass over damage, and [Usage.Incomplete] tells of it.
func OpenReadOnly(dir string) (*Store, error) {
	s := newStore(dir, Options{})
	return s.start(unix.LOCK_SH, s.openReadOnly)
}

func newStore(dir string, o Options) *Store {
	if o.Disk == nil {
		o.Disk = RealDisk{}
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	o.BulkFileBytes = cmp.Or(max(0, o.BulkFileBytes), defaultBulkFileBytes)
	return &Store{
		dir: filepath.Clean(dir), options: o, failed: make(chan struct{}),
		commits:  committer{lock: wait.NewMutex()},
		bulk:     bulkFiles{lock: wait.NewMutex(), next: 1, files: map[fileID]*fileStatus{}, due: map[fileID]bool{}},
		upkeep:   upkeep{lock: wait.NewMutex(), toEmpty: map[fileID]bool{}},
		scrubber: scrubber{lock: wait.NewMutex()},
	}
}

// makeDir is os.MkdirAll with each new entry synced.
func makeDir(disk Disk, dir string) error {
	parent := filepath.Dir(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDir(disk, parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return boltfile.SyncDir(disk, parent)
}

func (s *Store) start(lock int, open func() error) (_ *Store, err error) {
	if s.dirFile, err = os.OpenFile(s.dir, os.O_RDONLY|unix.O_DIRECTORY, 0); err != nil {
		return nil, errkind.Invalid.Errorf("the data directory cannot be used: %w", err)
	}
	switch err = unix.Flock(int(s.dirFile.Fd()), lock|unix.LOCK_NB); {
	case errors.Is(err, unix.EWOULDBLOCK):
		err = errkind.Invalid.Errorf("%s is in use by another process; stop that, or give this node its own data directory", s.dir)
	case err != nil:
		err = fmt.Errorf("%s cannot be locked: %w", s.dir, err)
	default:
		err = open()
	}
	if err != nil {
		_ = s.Close() // the first error says more
		return nil, err
	}
	return s, nil
}

func (s *Store) path(name string) string { return filepath.Join(s.dir, name) }

// findMain returns the name that the main file has, or "".
func (s *Store) findMain() (string, error) {
	for _, name := range []string{mainName, retiredName, damagedName} {
		if _, err := os.Stat(s.path(name)); !errors.Is(err, fs.ErrNotExist) {
			return name, err
		}
	}
	return "", nil
}

// A untrustedMain is what can be read of a main file without trusting its tree.
type untrustedMain struct {
	*table.Lenient
	store    cluster.StoreID // zero if the label is lost
	identity identity
	newest   *cluster.Map // nil if it is lost
}

// openUntrustedMain returns nil for a file in which no row can be reached.
func openUntrustedMain(path string) (*untrustedMain, error) {
	remains, err := table.OpenLenient(path)
	if errors.Is(err, boltfile.ErrDamaged) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	r := &untrustedMain{Lenient: remains}
	// Whatever fails here stays unknown.
	_ = r.Read(func(v *table.View) { r.store, r.identity = loadLabel(v) })
	_ = r.Read(func(v *table.View) { r.newest, _ = loadMap(v) })
	return r, nil
}

func loadLabel(v *table.View) (cluster.StoreID, identity) {
	row, _ := v.Get([]byte{labelRow})
	return parseLabel(row.Head)
}

func loadMap(v *table.View) (*cluster.Map, error) {
	if row, ok := v.Get([]byte{mapRow}); ok {
		return cluster.Decode(row.Head)
	}
	return nil, nil
}

func (s *Store) open() error {
	name, identified, err := s.checkOwner()
	if err != nil {
		return err
	}
	// From here on the directory may change.
	if err := errors.Join(remove(s.path(newName)), s.refillReserve()); err != nil {
		return err
	}
	if name == mainName {
		switch err := s.openMain(); {
		case errors.Is(err, boltfile.ErrDamaged):
			s.options.Log.Error("the main file is damaged", "dir", s.dir, "error", err)
			if name, err = damagedName, s.retireMain(damagedName); err != nil {
				return err
			}
		case err != nil:
			return err
		}
	}
	if name != mainName {
		if err := s.rebuildMain(name, identified); err != nil {
			return fmt.Errorf("the store in %s cannot be started: %w", s.dir, err)
		}
		if err := s.openMain(); err != nil {
			return err
		}
	}
	if !identified {
		// The main file has it too, so a full disk need not keep the node from starting.
		if err := s.writeIdentity(); err != nil && !boltfile.NoSpace(err) {
			return err
		}
	}
	s.upkeep.wipeDue.Store(true)
	if err := errors.Join(s.setAside(), s.trimAside()); err != nil {
		return err
	}
	// The last process may have died between a rename and its sync.
	return s.options.Disk.Sync(s.dirFile)
}

// checkOwner returns the main file's name, and whether the identity file is whole.
func (s *Store) checkOwner() (name string, identified bool, err error) {
	id, identified := readIdentity(s.dir)
	if identified {
		if err := s.checkIdentity(id); err != nil {
			return "", false, err
		}
	}
	if name, err = s.findMain(); name == "" || err != nil {
		return name, identified, err
	}
	r, err := openUntrustedMain(s.path(name))
	if r == nil {
		return name, identified, err
	}
	if r.store != 0 {
		err = s.checkIdentity(r.identity)
	}
	return name, identified, errors.Join(err, r.Close())
}

func (s *Store) tableOptions() table.Options {
	return table.Options{Disk: s.options.Disk, MakeRoom: s.spendReserve}
}

func (s *Store) openMain() error {
	ids, err := s.listFiles()
	if err != nil {
		return err
	}
	main, err := table.Open(s.path(mainName), s.tableOptions())
	for boltfile.NoSpace(err) && s.spendReserve() {
		main, err = table.Open(s.path(mainName), s.tableOptions())
	}
	if err != nil {
		return err
	}
	var m *cluster.Map
	if damage := main.Read(func(v *table.View) {
		s.id, _ = loadLabel(v)
		s.lineage = loadLineage(v)
		m, err = loadMap(v)
		s.scrubber.publish(loadScrubCursor(v))
		for r := range v.Rows([]byte{fileRow}, nil) {
			f := fields(r.Key[1:])
			ids = append(ids, fileID(f.uint64()))
		}
		// A removed file's number must not come back while bytes in it await erasing.
		for r := range v.Rows([]byte{deadRow}, nil) {
			at, _ := parsePlaceRow(r)
			s.bulk.next = max(s.bulk.next, at.file+1)
		}
	}); damage != nil {
		return errors.Join(damage, main.Close())
	}
	if err != nil {
		return errors.Join(errkind.Invalid.Errorf("this version of strew cannot use the map in %s (%w); upgrade strew", s.dir, err), main.Close())
	}

	s.main = main
	s.current.Store(m)
	for _, id := range ids {
		if s.bulk.files[id] == nil {
			s.bulk.resize(id, allocatedAt(s.bulkPath(id)))
			s.bulk.due[id], s.bulk.next = true, max(s.bulk.next, id+1)
		}
	}
	return nil
}

func (s *Store) listFiles() (ids []fileID, err error) {
	entries, err := os.ReadDir(s.dir)
	for _, e := range entries {
		if id, ok := parseFileName(e.Name()); ok {
			ids = append(ids, id)
		}
	}
	return ids, err
}

func (s *Store) openReadOnly() error {
	if id, ok := readIdentity(s.dir); ok && id.format > formatVersion {
		return s.checkIdentity(id)
	}
	name, err := s.findMain()
	if err != nil {
		return err
	} else if name == "" {
		return errkind.Invalid.Errorf("%s has no %s; name a node's data directory", s.dir, mainName)
	}
	r, err := openUntrustedMain(s.path(name))
	if err != nil {
		return err
	} else if r == nil {
		return errkind.Damaged.Errorf("nothing in %s can be read; use the other nodes' directories", s.path(name))
	}
	s.readOnly, s.id = r.Lenient, r.store
	s.options.Cluster, s.options.Node = r.identity.cluster, r.identity.node
	s.current.Store(r.newest)
	_ = r.Read(func(v *table.View) { s.lineage = loadLineage(v) }) // damage shows in Usage
	if name != mainName {
		r.MarkDamaged()
	}
	return s.checkIdentity(r.identity)
}

// Node returns whose the store is; "" if a read-only store cannot tell.
func (s *Store) Node() cluster.NodeName { return s.options.Node }
