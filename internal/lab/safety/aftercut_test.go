package safety_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

// A harshCut does more to the first node's directory than a power cut may.
type harshCut struct {
	*memory.Cluster
	harm func(dir string, o disk.Options) error
}

func (c harshCut) CutPower(ctx context.Context, rng *rand.Rand, nodes ...cluster.NodeName) error {
	err := c.Cluster.CutPower(ctx, rng, nodes...)
	return errors.Join(err, c.harm(c.DataDir(nodes[0]), disk.Options{Cluster: c.Authority().Cluster, Node: nodes[0]}))
}

// An overstatedCommit has a node's store see one more commit finish than a cut can leave.
type overstatedCommit struct{ *memory.Cluster }

func (c overstatedCommit) Committed(node cluster.NodeName) uint64 {
	return c.Cluster.Committed(node) + 2 // the one under way may be kept
}

// A misleadingSuccessor overstates the commits of a node once it has lost its first directory.
type misleadingSuccessor struct {
	overstatedCommit
	lost func(cluster.NodeName) bool
}

func (c misleadingSuccessor) Committed(node cluster.NodeName) uint64 {
	if !c.lost(node) {
		return 0
	}
	return c.overstatedCommit.Committed(node)
}

func TestACutIsCheckedAfterAWipeOrAMissingDisk(t *testing.T) {
	for _, f := range []rig.Fault{rig.Wipe, rig.MissingDisk} {
		wrap := func(c *rigtest.Cluster) rig.Live {
			const marker = ".first" // a link that outlasts the first directory's identity file
			identity := func(node cluster.NodeName) string { return filepath.Join(c.DataDir(node), "identity") }
			for _, node := range c.Nodes() {
				must.Succeed(t, os.Link(identity(node), c.DataDir(node)+marker))
			}
			return misleadingSuccessor{overstatedCommit{c.Cluster}, func(node cluster.NodeName) bool {
				return !os.SameFile(must.Have(os.Stat(identity(node))), must.Have(os.Stat(c.DataDir(node)+marker)))
			}}
		}
		trial{faults: []rig.Fault{rig.PowerCut, f}, wrap: wrap}.expectProblems(t, anySeed, "progress has fallen")
	}
}

// The other nodes make up for each of these losses, so no client would notice.
func TestCatchesWhatACutDoesToOneNode(t *testing.T) {
	harsh := func(harm func(string, disk.Options) error) func(*rigtest.Cluster) rig.Live {
		return func(c *rigtest.Cluster) rig.Live { return harshCut{c.Cluster, harm} }
	}
	for want, wrap := range map[string]func(*rigtest.Cluster) rig.Live{
		"progress has fallen": func(c *rigtest.Cluster) rig.Live { return overstatedCommit{c.Cluster} },
		"main.db: ": harsh(func(dir string, _ disk.Options) error {
			return os.Truncate(filepath.Join(dir, disk.MainFile), 8192)
		}),
		"lacks a chunk": harsh(func(dir string, _ disk.Options) error {
			paths, err := filepath.Glob(filepath.Join(dir, "*.bulk"))
			for _, path := range paths {
				err = errors.Join(err, os.Remove(path))
			}
			return err
		}),
		"given up its ID": harsh(func(dir string, o disk.Options) error {
			s, err := disk.Open(dir, o)
			if err != nil {
				return err
			}
			return errors.Join(s.RetireRolledBack(), s.Close())
		}),
	} {
		t.Run(want, func(t *testing.T) {
			short := func(o *safety.Options) { o.Duration, o.Settle = 4*time.Second, 5*time.Second }
			for seed := range uint64(30) {
				result, _ := trial{faults: []rig.Fault{rig.PowerCut}, wrap: wrap, adjust: short}.run(t, seed)
				if strings.Contains(strings.Join(result.Problems, "\n"), want) {
					return
				}
			}
			t.Error("no seed exposed the sabotage")
		})
	}
}
