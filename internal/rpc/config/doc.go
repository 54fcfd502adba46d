// Package config reads and writes the three kinds of file that hold a cluster's
// identities: a [Node]'s, a [Client]'s and the [Authority]. Each is one JSON
// document with its PEM inside, so that it is one file to copy.
//
// Every file holds a private key. It is written for its owner alone, and refused
// if others can read it. Printing or logging any of these types shows no key.
//
// files.go has the three types, load.go and save.go read and write them, and
// [NewCluster] makes all the files of a new cluster. An authority lists each certificate
// in its file before it hands it out, so every one can be revoked by name (issued.go).
// renewal.go has the stages in which keys are replaced on a running cluster.
package config
