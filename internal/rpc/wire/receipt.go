package wire

import (
	"context"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"sync"
	"time"

	"github.com/strew/strew/internal/model/format"
)

// A receipt is an interim reply, 102 Processing, by which a node says that a slow
// request still moves. The sender cannot see that for itself: its writes end in
// the buffers of its kernel, or of a tunnel, long before the bytes arrive.
//
// A request asks for receipts with this header. A client that does not know them
// would count them against its limit on a reply's headers.
const receiptsHeader = "Strew-Receipts"

// workReportTime is the time between the receipts of a handler that is at work.
const workReportTime = time.Second

// hearing returns a context whose HTTP request tells l of its connection and its receipts.
func hearing(ctx context.Context, l listener) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		ConnectDone: func(_, _ string, _ error) { l.stepped() },
		GotConn:     func(httptrace.GotConnInfo) { l.stepped() },
		Got1xxResponse: func(int, textproto.MIMEHeader) error {
			l.acknowledged()
			return nil
		},
	})
}

// workBytes returns about how many bytes a request has the node get from other
// nodes for its own disk, during which it sends receipts.
func workBytes[Req any](req *Req) (bytes int64) {
	if mend, ok := any(req).(*RepairSeatRequest); ok {
		for _, span := range mend.Spans {
			bytes += int64(span.Count) * format.DefaultChunkBytes
		}
	}
	return bytes
}

// receipts sends those of one request. The zero one sends none.
type receipts struct {
	to   http.ResponseWriter
	last time.Time
}

func receiptsFor(w http.ResponseWriter, r *http.Request) receipts {
	if r.Header[receiptsHeader] == nil {
		return receipts{}
	}
	return receipts{w, time.Now()}
}

// send sends a receipt if one is due, which it never is on a fast link.
func (r *receipts) send() {
	if r.to == nil || time.Since(r.last) < slowTime {
		return
	}
	r.last = time.Now()
	_ = http.NewResponseController(r.to).SetWriteDeadline(r.last.Add(slowStepTime)) // not every transport has deadlines
	r.to.WriteHeader(http.StatusProcessing)
}

// ReportWork keeps the caller waiting for as long as moving reports true. The
// handler calls stop before it returns.
func (c *Caller) ReportWork(moving func() bool) (stop func()) {
	done := make(chan struct{})
	var reporting sync.WaitGroup
	reporting.Go(func() {
		ticker := time.NewTicker(workReportTime)
		defer ticker.Stop()
		for {
			select {
			case <-done:
				return
			case <-ticker.C:
			}
			if moving() {
				c.receipts.send()
			}
		}
	})
	return func() {
		close(done)
		reporting.Wait()
	}
}
