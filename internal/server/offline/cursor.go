package offline

import (
	"context"
	"fmt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
)

// namesPerPage bounds what a cursor keeps in memory.
const namesPerPage = 1024

// A cursor goes through the names of which one directory has any trace.
type cursor struct {
	dir   *directory
	query format.Query
	names []format.Name
	ended bool
	err   error
}

func newCursor(d *directory, bucket cluster.BucketID, prefix string) *cursor {
	all := cluster.AllPartitions()
	return &cursor{dir: d, query: format.Query{Bucket: bucket, Prefix: []byte(prefix), Limit: namesPerPage, Registers: all, Holdings: all}}
}

// peek returns the next name without consuming it, or false at the end.
func (c *cursor) peek() (format.Name, bool) {
	for len(c.names) == 0 && !c.ended {
		var page format.Page
		page, c.err = c.dir.Scan(0, c.query)
		for _, entry := range page.Entries {
			c.names = append(c.names, entry.Name)
		}
		c.query.After = page.Through
		c.ended = len(page.Through) == 0
	}
	if len(c.names) == 0 {
		return "", false
	}
	return c.names[0], true
}

// skipAll reads to the end. It returns an error only if the context ends first; that of
// a scan is in c.err.
func (c *cursor) skipAll(ctx context.Context) error {
	for {
		if _, ok := c.peek(); !ok {
			return nil
		}
		c.names = nil
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
	}
}

// nextName takes the lowest name from the cursors, or returns none.
func nextName(cursors []*cursor) (lowest format.Name, err error) {
	for _, c := range cursors {
		name, ok := c.peek()
		if c.err != nil && c.dir.answers != nil { // it was readable when Open read it through
			return "", fmt.Errorf("%q can no longer be read; copy it to another disk: %w", c.dir.path, c.err)
		}
		if ok && (lowest == "" || name < lowest) {
			lowest = name
		}
	}
	for _, c := range cursors {
		if len(c.names) > 0 && c.names[0] == lowest {
			c.names = c.names[1:]
		}
	}
	return lowest, nil
}
