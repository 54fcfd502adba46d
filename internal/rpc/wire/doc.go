// Package wire is the protocol between clients and nodes: HTTP/1.1 POSTs over
// mutual TLS, each with one frame as its body and one as its reply. Every
// request is bounded in size and may safely be repeated.
//
// A [Route] is one kind of request with its reply. Begin with routes.go, which lists
// them, and then follow one call:
//
//  1. [Route.Call] encodes the request as a frame (call.go, frame.go).
//  2. If the frame is small and the node is busy, a [Bundler] holds it back briefly and
//     sends it with others in one [Bundle] (bundler.go, bundle.go). Otherwise it is
//     posted by itself, over the transport that a [Network] gave (transport.go).
//  3. The [Server] identifies the sender, waits for memory if the frame is large
//     (budget.go), and reads it under a deadline (deadline.go). It then runs the route's
//     access check and its handler (serve.go).
//  4. The answer is the handler's reply, or a [Problem] that keeps the kind of its
//     error. Any other error of a call means that the node did not answer.
//
// A call has no fixed timeout, so that a slow link is not taken for a dead node. It
// fails when it stops moving, or falls below a very low rate (progress.go). While a slow
// request arrives, the node sends receipts to show that it moves (receipt.go).
//
// Chunks travel beside the message in a [Bulk], and live in pooled buffers. The caller
// releases those of a reply. The server releases those of both messages after it has
// answered, so a handler must not keep them.
package wire
