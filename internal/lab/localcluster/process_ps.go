//go:build unix && !linux

package localcluster

import (
	"bytes"
	"errors"
	"os/exec"
	"strconv"
	"syscall"
)

// setParentDeathSignal has nothing to add: the node notices that its standard input has closed.
func setParentDeathSignal(*syscall.SysProcAttr) {}

func stateOf(pid int) State {
	if errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) {
		return Stopped
	}
	out, _ := exec.Command("/bin/ps", "-o", "stat=", "-p", strconv.Itoa(pid)).Output()
	switch out = bytes.TrimSpace(out); {
	case bytes.HasPrefix(out, []byte("Z")):
		return Stopped
	case bytes.HasPrefix(out, []byte("T")):
		return Paused
	}
	return Running
}
