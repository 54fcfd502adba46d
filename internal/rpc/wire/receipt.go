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

// workReportInterval is the time between the receipts of a handler that is at work.
const workReportInterval = time.Second

// withTrace returns a context whose HTTP request tells o of its connection and its receipts.
func withTrace(ctx context.Context, o observer) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		ConnectDone: func(_, _ string, _ error) { o.noteLocalProgress() },
		GotConn:     func(httptrace.GotConnInfo) { o.noteLocalProgress() },
		Got1xxResponse: func(int, textproto.MIMEHeader) error {
			o.noteReceipt()
			return nil
		},
	})
}

// maxWorkBytes takes decades at minRate. Much more would overflow a time.Duration.
const maxWorkBytes = 1 << 40

// workBytes returns about how many bytes the node must fetch from other nodes to serve
// a request. They count as the call's own, so that a long repair is not taken for a
// call below minRate.
func workBytes[Req any](req *Req) (bytes int64) {
	switch req := any(req).(type) {
	case *RepairSeatRequest:
		for _, span := range req.Spans {
			bytes += int64(span.Count) * format.DefaultChunkBytes
		}
	case *ConvertRequest:
		for _, conversion := range req.Conversions {
			bytes += conversion.Size
		}
	}
	return min(bytes, maxWorkBytes)
}

// A receiptSender sends the receipts of one request. The zero one sends none.
type receiptSender struct {
	to   http.ResponseWriter
	last time.Time // of the last receipt, or of the request's start
}

func newReceiptSender(w http.ResponseWriter, r *http.Request) receiptSender {
	if r.Header[receiptsHeader] == nil {
		return receiptSender{}
	}
	return receiptSender{to: w, last: time.Now()}
}

// sendIfDue sends a receipt if one is due, which it never is on a fast link.
func (r *receiptSender) sendIfDue() {
	if r.to == nil || time.Since(r.last) < slowFrameTime {
		return
	}
	r.last = time.Now()
	_ = http.NewResponseController(r.to).SetWriteDeadline(r.last.Add(slowPortionTimeout)) // not every transport has deadlines
	r.to.WriteHeader(http.StatusProcessing)
}

// ReportWork sends receipts whenever moving reports true, so that the caller keeps
// waiting for a long piece of work. The handler calls stop before it returns.
func (c *Caller) ReportWork(moving func() bool) (stop func()) {
	done := make(chan struct{})
	var reporting sync.WaitGroup
	reporting.Go(func() {
		ticker := time.NewTicker(workReportInterval)
		defer ticker.Stop()
		for {
			select {
			case <-done:
				return
			case <-ticker.C:
			}
			if moving() {
				c.receipts.sendIfDue()
			}
		}
	})
	return func() {
		close(done)
		reporting.Wait()
	}
}
