package dashboard

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestViewersShareOneInspection(t *testing.T) {
	for _, c := range []struct {
		takes              time.Duration
		minCalls, maxCalls int // looks in a minute
	}{{10 * time.Millisecond, 30, 60}, {4 * time.Second, 4, 6}} {
		synctest.Test(t, func(t *testing.T) {
			looks := 0 // the race detector would tell of two at once
			w := newWatcher(t.Context(), func(context.Context) *snapshot {
				looks++
				time.Sleep(c.takes)
				return new(snapshot)
			})
			var viewers sync.WaitGroup
			for end, i := time.Now().Add(time.Minute), 0; i < 50; i++ {
				viewers.Go(func() {
					for first := true; time.Now().Before(end); first = false {
						asked := time.Now()
						if seen, err := w.latest(t.Context()); err != nil || seen.snapshot == nil {
							t.Errorf("a viewer got nothing (%v)", err)
						}
						if waited := time.Since(asked); !first && waited > viewerTimeout {
							t.Errorf("a viewer waited %v", waited)
						}
						time.Sleep(time.Duration(100+i) * time.Millisecond)
					}
				})
			}
			viewers.Wait()
			w.wait()
			watched := looks
			if watched < c.minCalls || watched > c.maxCalls {
				t.Errorf("50 viewers caused %d looks of %v in a minute; want %d to %d", watched, c.takes, c.minCalls, c.maxCalls)
			}

			time.Sleep(time.Hour)
			if looks != watched {
				t.Errorf("it took %d looks with no viewer", looks-watched)
			}
			if seen, _ := w.latest(t.Context()); time.Since(seen.At) > time.Second {
				t.Errorf("a viewer who came back got a look that is %v old", time.Since(seen.At))
			}
		})
	}
}
