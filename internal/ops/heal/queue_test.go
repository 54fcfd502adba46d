package heal

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/strew/strew/internal/model/format"
)

func findingOf(i, margin int, record []byte) *Finding {
	f := &Finding{Key: format.Key{Name: format.Name(fmt.Sprintf("%06d", i))}, Margin: margin}
	f.Record.Current, f.Value.Record = new(format.Version), record
	return f
}

func TestFindingsThatKeepFailingStarveNoOthers(t *testing.T) {
	for _, c := range []struct{ names, recordBytes, sweeps int }{{3 * maxQueued, 0, 3}, {100, maxQueuedBytes / 10, 10}} {
		record := make([]byte, c.recordBytes)
		var mu sync.Mutex
		repairable := map[format.Name]bool{}
		var findings []*Finding
		for i := range c.names {
			f := findingOf(i, 0, record) // nearest to loss, and past repair
			if i%10 == 9 {
				f.Margin, repairable[f.Key.Name] = 1, true
			}
			findings = append(findings, f)
		}

		var cursor format.Name
		for range c.sweeps {
			q := workQueue{overflow: &overflowQueue{cursor: cursor}}
			for _, f := range findings {
				if f.Margin == 0 || repairable[f.Key.Name] {
					q.add(f)
				}
				if held := q.bytes + q.overflow.bytes; held > 3*maxQueuedBytes {
					t.Fatalf("the queue holds %d bytes", held)
				}
			}
			q.processFairly(t.Context(), func() bool { return false }, func(_ context.Context, f *Finding) bool {
				mu.Lock()
				defer mu.Unlock()
				delete(repairable, f.Key.Name)
				return f.Margin > 0
			})
			cursor = q.overflow.cursor
		}
		if len(repairable) > 0 {
			t.Errorf("of %d names, %d that can be repaired were never tried", c.names, len(repairable))
		}
	}
}
