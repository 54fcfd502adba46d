package localcluster

import (
	"bytes"
	"fmt"
	"os"
	"syscall"
)

func setParentDeathSignal(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGKILL }

// stateOf looks at every thread, because the first may be a zombie, or paused,
// while others still hold the node's files and ports.
func stateOf(pid int) State {
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid)) // none once it is gone
	state := Stopped
	for _, thread := range threads {
		stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%s/stat", pid, thread.Name()))
		// The state follows the command's name, which is in brackets.
		fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
		if len(fields) == 0 {
			continue
		}
		switch fields[0][0] {
		case 'Z', 'X':
		case 'T', 't':
			state = Paused
		default:
			return Running
		}
	}
	// A listing can end early when a thread exits under it.
	if again, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid)); state == Stopped && len(again) > 1 {
		return Running
	}
	return state
}
