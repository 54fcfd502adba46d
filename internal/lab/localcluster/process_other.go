//go:build !unix

package localcluster

import (
	"context"
	"errors"
	"os"
	"syscall"
)

// The rest of the client works on such a system; local clusters are refused.
var errNotUnix = errors.New("a local cluster needs the signals of Linux or macOS; use docker-compose.yml or WSL")

var sigPause, sigResume os.Signal

func processAttributes(bool) *syscall.SysProcAttr           { return nil }
func lockForLife(string) error                              { return errNotUnix }
func lockHolder(string) (int, error)                        { return 0, errNotUnix }
func lockExclusive(context.Context, string) (func(), error) { return nil, errNotUnix }
func stateOf(int) State                                     { return Stopped }
