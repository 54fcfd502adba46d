package peers_test

import (
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

func TestFailuresAreWordedByCause(t *testing.T) {
	full := &wire.Problem{Kind: errkind.Unavailable, Text: "the disk is full"}
	denied := &wire.Problem{Kind: errkind.Denied, Text: "you may not write"}
	for _, test := range []struct {
		failures peers.Failures
		kind     errkind.Kind
		want     string
	}{
		{nil, errkind.Unavailable, "too few; see strew status"},
		{peers.Failures{"node2": io.EOF}, errkind.Unavailable, "too few (node2 is down); see strew status"},
		{
			peers.Failures{"node5": io.EOF, "node2": wire.ErrSilent, "node3": full, "node4": full},
			errkind.Unavailable, "too few (node2 and node5 are down; node3 and node4: the disk is full); see strew status",
		},
		// More nodes would not have helped.
		{peers.Failures{"node1": io.EOF, "node2": denied}, errkind.Denied, "you may not write"},
	} {
		if err := test.failures.Err("too few"); !errors.Is(err, test.kind) || err.Error() != test.want {
			t.Errorf("got %q, want %q of kind %v", err, test.want, test.kind)
		}
	}
}

func TestAListOfNodesIsInNumericOrderAndShort(t *testing.T) {
	for count, want := range map[int]string{
		2: "node9 and node10",
		8: "node9, node10, node11, node12, node13, node14, node15 and node16",
		9: "node9, node10, node11, node12, node13, node14, node15 and 2 more",
	} {
		var nodes []cluster.NodeName
		for i := count; i > 0; i-- {
			nodes = append(nodes, cluster.NodeName(fmt.Sprint("node", 8+i)))
		}
		if got := peers.List(nodes); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
