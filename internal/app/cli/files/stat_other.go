//go:build !unix

package files

import (
	"io/fs"
	"os"
	"strings"

	"github.com/zeebo/xxh3"
)

func keepOwner(*os.File, fs.FileInfo) {}

func identify(path string, _ fs.FileInfo) fileID {
	sum := xxh3.HashString128(strings.ToUpper(path))
	return fileID{sum.Hi, sum.Lo}
}
