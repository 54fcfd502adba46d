package convert

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
)

func TestOnlyLargeRecordsTakeTurns(t *testing.T) {
	for _, test := range []struct{ recordBytes, wantRead, wantAdmitted int64 }{
		{1 << 10, wire.MaxConversions, wire.MaxConversions},
		{1<<20 - conversionBytes, 16 + maxRecordReads, 16},
	} {
		synctest.Test(t, func(t *testing.T) {
			var record records.Snapshot
			record.Value.Record = make([]byte, test.recordBytes)
			budget := newRecordBudget()
			working, finish := context.WithCancel(t.Context())
			var read, admitted atomic.Int64
			for range wire.MaxConversions {
				go func() {
					_, release, err := budget.admit(t.Context(), func() (records.Snapshot, error) {
						read.Add(1)
						return record, nil
					})
					if err == nil {
						admitted.Add(1)
						<-working.Done()
						release()
					}
				}()
			}
			synctest.Wait()
			if read.Load() != test.wantRead || admitted.Load() != test.wantAdmitted {
				t.Errorf("%d records were read and %d admitted, want %+v", read.Load(), admitted.Load(), test)
			}
			finish()
			synctest.Wait()
			if admitted.Load() != wire.MaxConversions {
				t.Errorf("only %d had their turn", admitted.Load())
			}
		})
	}
}
