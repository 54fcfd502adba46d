package config

import (
	"errors"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"github.com/strew/strew/internal/base/atomicfile"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// A joined mark is a file named after a node's file, with one of these suffixes. It says
// that the node has been in a cluster. Such a node never founds another, since an empty
// data directory may only mean that its disk was lost.
const (
	JoinedSuffix = ".joined"
	// GrownSuffix is the mark of a founder that has known added nodes. Nodes of
	// format 1 write it.
	GrownSuffix = ".grown"
)

// MarkJoined writes the mark beside a node's file, and returns once it would survive a
// power cut.
func MarkJoined(nodeFile string, id cluster.ID) error {
	path := nodeFile + JoinedSuffix
	if marks(path, id) {
		return nil
	}
	return errkind.WithoutPath(writePrivate(path, []byte(id+"\n"), atomicfile.Replace))
}

// JoinedMarks returns the paths of the marks which say that a node has been in this cluster.
func JoinedMarks(nodeFile string, id cluster.ID) (paths []string) {
	for _, suffix := range []string{JoinedSuffix, GrownSuffix} {
		if marks(nodeFile+suffix, id) {
			paths = append(paths, nodeFile+suffix)
		}
	}
	return paths
}

// clusterID is the form of the IDs that cluster init draws.
var clusterID = regexp.MustCompile(`^[0-9a-f]{16}$`)

// marks reports whether path is a joined mark for this cluster. Any file counts, even one
// that is unreadable or that a person made. The exception is one that names another
// cluster, which an earlier node left in the same folder.
func marks(path string, id cluster.ID) bool {
	text, err := os.ReadFile(path)
	named := strings.TrimSpace(string(text))
	another := clusterID.MatchString(named) && cluster.ID(named) != id
	return !errors.Is(err, fs.ErrNotExist) && !another
}
