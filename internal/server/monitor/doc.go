// Package monitor serves a process's /metrics, /healthz and /readyz over plain HTTP, on
// an address of their own.
//
// [Start] runs a [Server] for a [Subject], which says whether it is ready, and adds the
// value of each [Metric] to the [Samples] of a scrape. [Requests] counts and times what
// the process answers. [Gateway] is the subject for strew-s3; a node has its own. Begin
// with server.go.
//
// Whoever reaches that address may read the metrics, so they carry no object's name, key
// or value. Every label comes from a fixed set or from the map, and none from a request.
package monitor
