package node_test

import (
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestAPeerRemembersANodesFormerStores(t *testing.T) {
	rigtest.Run(t, replicated(3, 3, 2), func(t *testing.T, c *rigtest.Cluster) {
		c.Kill("node2")
		p, run := c.PeersAs(c.NodeCredential("node2")), uint64(0)
		starts := func(id cluster.StoreID, opened, progress uint64) (rolledBack bool) {
			run++
			hello := &wire.HelloRequest{Store: id, Run: run, Opened: opened, Progress: progress}
			return must.Have(peers.Call(t.Context(), p, "node1", wire.Hello, p.Map().Epoch, hello)).RolledBack
		}
		const disk = 1
		if starts(disk, 10, 100) || starts(2, 1, 5) || starts(3, 1, 5) {
			t.Fatal("a new store is taken for an older copy")
		}
		c.Kill("node1")
		c.Start("node1")
		if !starts(disk, 99, 100) {
			t.Error("an older copy of a disk that was missing passes")
		}
		if starts(disk, 100, 101) {
			t.Error("the disk itself is taken for an older copy")
		}
	})
}
