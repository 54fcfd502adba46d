// Package compat has only tests. They hold strew to what earlier releases
// promised: the exported API, and the files that those releases wrote.
// CONTRIBUTING.md says how to add to either.
package compat
