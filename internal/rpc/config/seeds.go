package config

import (
	"path/filepath"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
)

// UpdateSeeds makes the client's config at path list the active nodes of m. It
// writes nothing if the file lists them already.
func UpdateSeeds(path string, m *cluster.Map) error {
	path, err := filepath.EvalSymlinks(path) // replace the target, not the link
	if err != nil {
		return err
	}
	c, err := LoadClient(path)
	if err != nil {
		return err
	}
	seeds := Seeds(m.Active())
	if slices.Equal(c.Nodes, seeds) {
		return nil
	}
	c.Nodes = seeds
	return c.Replace(path)
}
