package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// punch takes whole blocks only. F_PUNCHHOLE's argument is laid out as the first
// four fields of F_PREALLOCATE's, with the first two zero.
func punch(f *os.File, offset, bytes int64) error {
	return unix.FcntlFstore(f.Fd(), unix.F_PUNCHHOLE, &unix.Fstore_t{Offset: offset, Length: bytes})
}
