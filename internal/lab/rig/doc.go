// Package rig is the interface of a cluster that exists to be broken. The
// packages below it are the four kinds: model, memory, processes and docker.
//
// Every kind is a [Cluster], and every kind that runs the real code is [Live].
// What only some kinds can do is a further interface, and [Kind.Faults] says
// which, before anything starts. All methods are safe for concurrent use on
// different nodes, and one that finds its work done already returns nil.
package rig
