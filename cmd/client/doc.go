// Command strew is the command line of the strew object store. Its code is in
// internal/app/cli.
package main
