package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// An identity says which node a directory belongs to. It is in a file of its own
// and in the main file, so that damage to one does not let another node use the
// directory. Later formats keep the first line and the last, so that they are not
// taken for damage.
type identity struct {
	format  cluster.Format
	cluster cluster.ID
	node    cluster.NodeName
}

const (
	identityLines  = "strew store format %d\ncluster %q\nnode %q\n"
	identityFields = 3 // in identityLines
	checksumLine   = "checksum %016x\n"
	// maxIdentityBytes is a generous bound on what is read of the file.
	maxIdentityBytes = 64 << 10
)

func (s *Store) identity() identity {
	return identity{s.format.get(), s.options.Cluster, s.options.Node}
}

func (id identity) encode() []byte {
	return withChecksum(fmt.Appendf(nil, identityLines, id.format, id.cluster, id.node))
}

func withChecksum(text []byte) []byte {
	return fmt.Appendf(text[:len(text):len(text)], checksumLine, xxh3.Hash(text))
}

func parseIdentity(text []byte) (id identity, ok bool) {
	end := len(text) - len(withChecksum(nil))
	if end < 0 || !bytes.Equal(withChecksum(text[:end]), text) {
		return identity{}, false
	}
	n, _ := fmt.Sscanf(string(text), identityLines, &id.format, &id.cluster, &id.node)
	laterFormat := n > 0 && id.format > cluster.LatestFormat
	return id, n == identityFields || laterFormat
}

func encodeLabel(store cluster.StoreID, id identity) []byte {
	return append(be.AppendUint64(nil, uint64(store)), id.encode()...)
}

// parseLabel reads the main file's label row: the store's ID, then its identity.
func parseLabel(f fields) (cluster.StoreID, identity) {
	store := cluster.StoreID(f.uint64())
	id, ok := parseIdentity(f)
	if !ok || store == 0 {
		boltfile.Fail("its label is unreadable")
	}
	return store, id
}

// checkIdentity refuses a directory that is not this store's to use.
func (s *Store) checkIdentity(id identity) error {
	switch own := s.identity(); {
	case id.format > cluster.LatestFormat:
		return errkind.Invalid.Errorf("%s has format %d, and this version of strew knows up to %d; upgrade strew", s.dir, id.format, cluster.LatestFormat)
	case id.cluster != own.cluster:
		return errkind.Invalid.Errorf("%s belongs to cluster %q, not %q; give this node its own data directory", s.dir, id.cluster, own.cluster)
	case id.node != own.node:
		return errkind.Invalid.Errorf("%s belongs to node %q, not %q; give this node its own data directory", s.dir, id.node, own.node)
	}
	return nil
}

// readIdentity reports whether the identity file is there and whole.
func readIdentity(dir string) (identity, bool) {
	f, err := os.Open(filepath.Join(dir, identityName))
	if err != nil {
		return identity{}, false
	}
	defer f.Close() //nolint:errcheck // it is only read
	text, _ := io.ReadAll(io.LimitReader(f, maxIdentityBytes))
	return parseIdentity(text)
}

// writeIdentity writes the file in place. If a crash tears it, the next Open writes it again.
func (s *Store) writeIdentity() error {
	f, err := os.OpenFile(s.path(identityName), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if _, err = f.Write(s.identity().encode()); err == nil {
		err = s.options.Disk.Sync(f)
	}
	return errors.Join(err, f.Close())
}

func loadLabel(v *table.View) (cluster.StoreID, identity) {
	row, _ := v.Get([]byte{labelRow})
	return parseLabel(row.Head)
}

// checkOwner refuses a directory whose identity file or main file is another node's.
// It takes up the latest format that either shows, and returns what findMain does, and
// whether the identity file is whole.
func (s *Store) checkOwner() (name string, identified bool, err error) {
	id, identified := readIdentity(s.dir)
	if identified {
		if err := s.checkIdentity(id); err != nil {
			return "", false, err
		}
		s.format.raise(id.format)
	}
	name, err = s.findMain()
	if name == "" || err != nil {
		return name, identified, err
	}
	r, err := openUntrustedMain(s.path(name))
	if r == nil {
		return name, identified, err
	}
	if r.store != 0 {
		err = s.checkIdentity(r.identity)
		s.format.raise(r.identity.format)
	}
	if r.newest != nil { // damage may have left the map alone to show it
		s.format.raise(r.newest.Format)
	}
	return name, identified, errors.Join(err, r.Close())
}

// Node returns the node that the store belongs to, or "" if a read-only store cannot tell.
func (s *Store) Node() cluster.NodeName { return s.options.Node }
