// Package uicmd is `strew ui`. It connects to the configured cluster, prints the
// address with its token, and serves package dashboard there until it is interrupted.
package uicmd
