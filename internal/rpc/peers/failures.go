package peers

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// Failures says why each of some nodes gave no reply.
type Failures map[cluster.NodeName]error

// Add notes a node's failure.
func (f *Failures) Add(node cluster.NodeName, err error) {
	if *f == nil {
		*f = Failures{}
	}
	(*f)[node] = err
}

// Err returns the error of an operation that got less than it needed, which
// shortfall puts into words. If a node found the request denied or invalid, it
// returns that refusal instead, as more nodes would not have helped.
func (f Failures) Err(shortfall string) error {
	for _, err := range f {
		if wire.Answered(err) && isDeniedOrInvalid(err) {
			return err
		}
	}
	if len(f) == 0 {
		return errkind.Unavailable.Errorf("%s; see strew status", shortfall)
	}
	return errkind.Unavailable.Errorf("%s (%s); see strew status", shortfall, f)
}

func isDeniedOrInvalid(err error) bool {
	return errors.Is(err, errkind.Denied) || errors.Is(err, errkind.Invalid)
}

// String groups the nodes by what went wrong: "node2 and node5 are down; node3: the disk is full".
func (f Failures) String() string {
	byCause := map[string][]cluster.NodeName{}
	for node, err := range f {
		cause := "" // stands for every way of not answering
		if wire.Answered(err) {
			cause = err.Error()
		}
		byCause[cause] = append(byCause[cause], node)
	}
	var phrases []string
	for cause, nodes := range byCause {
		switch {
		case cause != "":
			phrases = append(phrases, fmt.Sprintf("%s: %s", List(nodes), cause))
		case len(nodes) == 1:
			phrases = append(phrases, List(nodes)+" is down")
		default:
			phrases = append(phrases, List(nodes)+" are down")
		}
	}
	slices.Sort(phrases)
	return strings.Join(phrases, "; ")
}

// maxListed keeps an error about a large cluster short enough to read.
const maxListed = 8

// List names nodes in order, as in a sentence. A long list ends with a count of the others.
func List(nodes []cluster.NodeName) string {
	var names []string
	for _, node := range nodes {
		names = append(names, string(node))
	}
	slices.SortFunc(names, func(a, b string) int {
		if len(a) != len(b) { // node9 before node10
			return len(a) - len(b)
		}
		return strings.Compare(a, b)
	})
	if len(names) > maxListed {
		const named = maxListed - 1 // the count takes the last place
		names = append(names[:named], fmt.Sprintf("%d more", len(names)-named))
	}
	return english.WordSeries(names, "and")
}
