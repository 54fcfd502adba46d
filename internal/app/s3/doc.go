// Package s3 is the gateway, strew-s3: it serves a cluster to S3 clients. It is a client
// of the cluster like any other, and keeps no state. Begin with [Serve].
//
// The library versitygw parses and authenticates requests. A request passes through:
//
//  1. address.go, which moves a bucket that is named in the host into the path.
//  2. frame.go, which makes sure that a body ends only where it was said to.
//  3. guard.go, which refuses what versitygw would accept and then ignore.
//  4. versitygw, which checks the signature and calls a method of backend.
//  5. That method, in the file named for the operation: put.go, get.go, list.go and so on.
//
// Data on its way in is a body (body.go), which ends in an error unless it has the length
// and the hashes that the request claimed. So nothing else is ever stored. What S3 knows
// of an object beyond its bytes is kept in the object's metadata (metadata.go).
package s3
