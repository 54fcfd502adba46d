package powercut

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/test/must"
)

func TestProgressDoesNotFollowACycle(t *testing.T) {
	path := filepath.Join(t.TempDir(), "main.db")
	db := must.Have(bolt.Open(path, 0o600, &bolt.Options{NoSync: true}))
	defer db.Close() //nolint:errcheck // nothing is kept
	must.Succeed(t, db.Update(func(tx *bolt.Tx) error {
		rows := must.Have(tx.CreateBucket([]byte("rows")))
		for i := range 100 {
			must.Succeed(t, rows.Put(fmt.Append(nil, i), make([]byte, 200)))
		}
		return nil
	}))

	must.Succeed(t, db.View(func(tx *bolt.Tx) error {
		// The root is a branch. Its first child's ID follows the page's header and the element's position and size.
		const firstChild = 16 + 8
		root := uint64(tx.Bucket([]byte("rows")).Root())
		file := must.Have(os.OpenFile(path, os.O_WRONLY, 0))
		must.Have(file.WriteAt(binary.NativeEndian.AppendUint64(nil, root), int64(root)*int64(db.Info().PageSize)+firstChild))
		if progress := Progress(tx); progress != 0 {
			t.Errorf("the progress of a damaged file is %d", progress)
		}
		return file.Close()
	}))
}
