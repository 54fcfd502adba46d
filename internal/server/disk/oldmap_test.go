package disk_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/strew/strew/internal/server/disk"
)

func TestAMapFromBeforeTheStoreRemovesNoBucket(t *testing.T) {
	r, _ := newFixture(t)
	early := mapWith(1)
	early.Nodes[0].Store = r.ID()
	r.ok(errors.Join(r.Close(), os.Remove(filepath.Join(r.dir, disk.MainFile))))
	r.open()
	r.maintain()

	// The first node to answer was down when the bucket was made.
	r.ok(r.SetMap(early))
	held := len(r.entries())
	r.maintain()
	if left := len(r.entries()); left != held || held == 0 {
		t.Fatalf("%d of %d names are left", left, held)
	}
}
