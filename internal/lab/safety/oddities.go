package safety

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// An oddity makes a record into one that no honest client writes. The record has a
// current version. Most results still pass the nodes' checks, so the stewards meet them.
type oddity struct {
	what  string
	apply func(*extremeClient, *format.Record)
}

// maxCopiedBytes bounds the uploads that are copied from a version. Each repair or move of
// one reads the whole record many times over, so the cost grows with the square of their
// number, and a replayed run never frees that memory. It has room for the most uploads of
// a plain version.
const maxCopiedBytes = 32 << 10

var oddities = []oddity{
	{"the highest lease", func(c *extremeClient, r *format.Record) { r.Current.Lease = c.ballot() }},
	{"the last revision", func(_ *extremeClient, r *format.Record) {
		r.Current.Revision = math.MaxUint64
		r.Current.Modified = math.MinInt64
	}},
	{"the most metadata", func(_ *extremeClient, r *format.Record) {
		const separators = 2
		r.Current.Metadata = map[string]string{"": strings.Repeat("\x00", format.MaxMetadataBytes-separators)}
	}},
	{"another size", resize},
	{"another layout", func(c *extremeClient, r *format.Record) {
		r.Current.ChunkBytes = oneOf(c.rng, []int{1, format.MaxChunkBytes})
		r.Current.M = oneOf(c.rng, []int{1, r.Current.M, len(r.Current.Holders)})
	}},
	{"another sharing", func(c *extremeClient, r *format.Record) {
		r.Current.Design = repair.Subsets
		r.Current.Threshold = oneOf(c.rng, []int{1, 2, len(r.Current.Holders)})
	}},
	{"another scheme", func(c *extremeClient, r *format.Record) {
		v := r.Current
		v.Parts = nil
		if v.Scheme = oneOf(c.rng, schemes); v.Scheme == plan.Replicate {
			v.Holders = nil
		}
		if v.Scheme == plan.Disperse {
			v.Size, v.M, v.ChunkBytes = 0, 1, 1
		}
	}},
	{"holders in the wrong seats", func(_ *extremeClient, r *format.Record) { slices.Reverse(r.Current.Holders) }},
	{"a holder that never was", func(_ *extremeClient, r *format.Record) {
		if holders := r.Current.Holders; len(holders) > 0 {
			holders[0] = "nobody"
		}
	}},
	{"the most seats", func(_ *extremeClient, r *format.Record) {
		v := r.Current
		for i := len(v.Holders); i < plan.MaxPieces; i++ {
			v.Holders = append(v.Holders, cluster.NodeName(fmt.Sprint("nobody", i)))
		}
		v.Design, v.Threshold = repair.Subsets, 1
	}},
	{"seats on their way everywhere", func(c *extremeClient, r *format.Record) { r.Current.Incoming = c.placements(r.Current) }},
	{"former holders everywhere", func(c *extremeClient, r *format.Record) {
		r.Current.Former = c.placements(r.Current)
		r.Current.Crowded = true
	}},
	{"a resharing that nobody began", func(c *extremeClient, r *format.Record) { r.Current.Resharing = c.drawResharing(r.Current) }},
	{"every request for work", func(c *extremeClient, r *format.Record) {
		v := r.Current
		v.OffPlan, v.Exposed, v.Recodable = true, true, true
		v.Reshared = oneOf(c.rng, []int64{math.MinInt64, -1, math.MaxInt64})
	}},
	{"many empty parts", func(_ *extremeClient, r *format.Record) {
		const parts = 100 // a record may have a thousand times more, but each costs the stewards time
		for range parts {
			r.Current.Parts = append(r.Current.Parts, format.Part{Upload: format.NewID(), Number: math.MinInt})
		}
	}},
	{"uploads that share its seats", func(c *extremeClient, r *format.Record) {
		r.Pending = nil
		fitting := max(1, maxCopiedBytes/len(r.Encode()))
		for range min(fitting, oneOf(c.rng, []int{1, 2, format.MaxPending})) {
			twin := r.Current.Clone()
			twin.ID = format.NewID()
			r.Pending = append(r.Pending, twin)
		}
		slices.Reverse(r.Current.Holders)
	}},
}

// resize gives a version a size that its seats or its body do not have, up to the largest.
func resize(c *extremeClient, r *format.Record) {
	v := r.Current
	v.Size = oneOf(c.rng, []int64{0, 1, format.MaxShareBytes, format.MaxReplicateBytes})
	if len(v.Parts) != 1 {
		return
	}
	if oneIn(c.rng, 2) {
		v.Size = int64(v.M) * int64(v.ChunkBytes) * (math.MaxUint32 - 1)
	}
	v.Parts[0].Size = v.Size
}

// placements gives every node some seat of a version, whether or not it has one.
func (c *extremeClient) placements(v *format.Version) (list []format.Placement) {
	if len(v.Holders) == 0 {
		return nil
	}
	for _, node := range c.peers.Map().Names() {
		list = append(list, format.Placement{Seat: c.rng.IntN(len(v.Holders)), Node: node})
	}
	return list
}
