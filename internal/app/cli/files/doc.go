// Package files is the local side of `strew store`, `get` and `recover`.
//
// A [Source] is a file or a stream to store. It fails if a file changes while it is
// read, so a torn file is never stored. [Walk] finds the files in a folder.
//
// A [Destination] takes an object's data, and a file gets either all of it or none. A
// [Folder] makes destinations from objects' names, which are not trusted: it writes
// nothing outside itself or through a link.
package files
