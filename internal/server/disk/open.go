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

	"github.com/strew/strew/internal/base/atomicfile"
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
	damagedName  = "main.damaged"   // a damaged main file, until Open has salvaged it
	retiredName  = "main.renounced" // the same for one that is an older copy of itself
	asideName    = "main.aside"     // the last damaged one, for a person to look at
)

// Open opens a data directory, or makes it. One that is in use, or of another
// node, cluster or a newer format, is refused with errkind.Invalid and left as it is.
//
// If the main file is damaged, missing or retired, the store starts under a
// new ID with the map, the holdings and the registers that can still be read.
func Open(dir string, o Options) (*Store, error) {
	s := newStore(dir, o)
	if err := atomicfile.MkdirAllWith(s.dir, 0o700, s.options.Disk.Sync); err != nil {
		return nil, errkind.Invalid.Errorf("the data directory cannot be made: %w", err)
	}
	return s.start(unix.LOCK_EX, s.open)
}

// OpenReadOnly opens the directory of any stopped node, and changes nothing in
// it. Map, Note, Digests, Scan, Get, Verify and queries work, at any epoch. They
// skip what is damaged, and [Usage.Incomplete] then says so.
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
		format:   formatMark{raising: wait.NewMutex()},
		commits:  committer{lock: wait.NewMutex()},
		bulk:     bulkFiles{lock: wait.NewMutex(), next: 1, files: map[fileID]*fileStatus{}, due: map[fileID]bool{}},
		upkeep:   upkeep{lock: wait.NewMutex(), toEmpty: map[fileID]bool{}},
		scrubber: scrubber{lock: wait.NewMutex()},
	}
}

// start locks the directory with flock in the given mode, and then calls open.
func (s *Store) start(lockMode int, open func() error) (_ *Store, err error) {
	if s.dirFile, err = os.OpenFile(s.dir, os.O_RDONLY|unix.O_DIRECTORY, 0); err != nil {
		return nil, errkind.Invalid.Errorf("the data directory cannot be used: %w", err)
	}
	err = unix.Flock(int(s.dirFile.Fd()), lockMode|unix.LOCK_NB)
	switch {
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

// findMain returns the main file's present name, or "" if there is no such file.
func (s *Store) findMain() (string, error) {
	for _, name := range []string{mainName, retiredName, damagedName} {
		if _, err := os.Stat(s.path(name)); !errors.Is(err, fs.ErrNotExist) {
			return name, err
		}
	}
	return "", nil
}

func (s *Store) open() error {
	name, identified, err := s.checkOwner()
	if err != nil {
		return err
	}
	// From here on the directory may change.
	removeErr := remove(s.path(newName))
	reserveErr := s.refillReserve()
	if err := errors.Join(removeErr, reserveErr); err != nil {
		return err
	}
	if err := s.openOrRebuildMain(name, identified); err != nil {
		return err
	}
	if written, _ := readIdentity(s.dir); written != s.identity() {
		// The main file has it too, so a full disk need not keep the node from starting.
		if err := s.writeIdentity(); err != nil && !boltfile.NoSpace(err) {
			return err
		}
	}
	s.upkeep.wipeDue.Store(true)
	asideErr := s.setAside()
	trimErr := s.trimAside()
	return errors.Join(asideErr, trimErr)
}

// openOrRebuildMain opens the main file, whose present name is given. If that file
// is missing, retired or damaged, it first builds a new one.
func (s *Store) openOrRebuildMain(name string, identified bool) error {
	if name == mainName {
		err := s.openMain()
		if !errors.Is(err, boltfile.ErrDamaged) {
			return err
		}
		s.options.Log.Error("the main file is damaged", "dir", s.dir, "error", err)
		// A former main file that is still on the disk could be salvaged in place of this one.
		if err := s.setAside(); err != nil {
			return err
		}
		if err := s.retireMain(damagedName); err != nil {
			return err
		}
		name = damagedName
	}
	if err := s.rebuildMain(name, identified); err != nil {
		return fmt.Errorf("the store in %s cannot be started: %w", s.dir, err)
	}
	return s.openMain()
}

func (s *Store) tableOptions() table.Options {
	return table.Options{Disk: s.options.Disk, MakeRoom: s.spendReserve}
}

// openMain opens the main file, and loads what the store keeps in memory.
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
	var (
		m      *cluster.Map
		mapErr error
	)
	err = main.Read(func(v *table.View) {
		s.id, _ = loadLabel(v)
		s.lineage = loadLineage(v)
		m, mapErr = loadMap(v)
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
	})
	if err != nil {
		return errors.Join(err, main.Close())
	}
	if mapErr != nil {
		return errors.Join(errkind.Invalid.Errorf("this version of strew cannot use the map in %s (%w); upgrade strew", s.dir, mapErr), main.Close())
	}

	s.main = main
	s.current.Store(m)
	// The list has the files in the directory and those with a row, so most of them twice.
	for _, id := range ids {
		if s.bulk.files[id] == nil {
			s.bulk.resize(id, allocatedAt(s.bulkPath(id)))
			s.bulk.due[id] = true
			s.bulk.next = max(s.bulk.next, id+1)
		}
	}
	return nil
}

// listFiles returns the bulk files that are in the directory.
func (s *Store) listFiles() (ids []fileID, err error) {
	entries, err := os.ReadDir(s.dir)
	for _, e := range entries {
		if id, ok := parseFileName(e.Name()); ok {
			ids = append(ids, id)
		}
	}
	return ids, err
}
