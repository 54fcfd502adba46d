package bench

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"
)

// PeakMemory samples the anonymous memory of processes until the context ends,
// and returns the most that one of them had. Mapped files are left out, as the
// kernel takes those back at need. It is 0 where there is no /proc.
func PeakMemory(ctx context.Context, pids func() []int) (peak int64) {
	for tick := time.NewTicker(50 * time.Millisecond); ; {
		for _, pid := range pids() {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // it may have been killed
			var kiB int64
			if _, rest, ok := strings.Cut(string(status), "RssAnon:"); ok {
				_, _ = fmt.Sscan(rest, &kiB)
			}
			peak = max(peak, kiB<<10)
		}
		select {
		case <-tick.C:
		case <-ctx.Done():
			return peak
		}
	}
}
