// Package multipart stores an object part by part.
//
// An upload is a pending version in the register of its own name. The cluster
// therefore keeps, repairs and moves its seats like any others, and any client can
// go on with it. All parts share the version's key and holders.
//
//  1. [Uploader.Begin] deals a fresh key, and commits a pending version without parts.
//  2. [Uploader.Open] finds that version, and reconstructs the key.
//  3. [Upload.Add] seals, disperses and sends one part, and commits it to the
//     pending version. Parts may come in any order, and at the same time.
//  4. [Upload.Complete] has the holders count its seats, and makes the version current.
//     That is one write, which touches no data unless the bucket's plan has changed.
//     [Uploader.Abort] drops it instead.
//
// Begin and Add commit as a plain store does, under a lease; see package objects. In a
// bucket with a fallback, both go on while a zone is down (fallback.go).
//
// The nodes may recode an upload between two parts, which gives the parts so far new upload
// IDs. So whatever must outlast that, as a part's note must, goes by [format.Part.Identity].
package multipart
