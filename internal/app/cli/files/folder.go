package files

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"unicode"

	"github.com/strew/strew/internal/base/atomicfile"
)

// maxElementBytes is the longest file name that common file systems take.
const maxElementBytes = 255

// A Folder takes files whose paths come from objects' names, which anybody may
// have chosen. It writes nothing outside itself, nothing through a link, and no
// file twice. It is safe for concurrent use.
type Folder struct {
	root *os.Root

	mu sync.Mutex
	// written holds the files written so far. It goes by identity and not by name, since a
	// file system may treat two names as one, for instance by ignoring case.
	written map[fileID]struct{}
}

type fileID [2]uint64

// OpenFolder makes the folder if it is not there.
func OpenFolder(path string) (*Folder, error) {
	if err := os.MkdirAll(path, 0o777); err != nil {
		return nil, writeError(path, err)
	}
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, writeError(path, err)
	}
	return &Folder{root: root, written: map[fileID]struct{}{}}, nil
}

// Close releases the folder.
func (f *Folder) Close() { _ = f.root.Close() }

// CheckPath returns an error unless a name, cut at its slashes, is a path within
// a folder to which no other name leads.
func CheckPath(name string) error {
	for element := range strings.SplitSeq(name, "/") {
		var flaw string
		switch {
		case element == "":
			flaw = "an empty element"
		case len(element) > maxElementBytes:
			flaw = fmt.Sprintf("an element of over %d bytes", maxElementBytes)
		case element == "." || !filepath.IsLocal(element) || filepath.Base(element) != element || strings.Contains(element, "\x00"):
			flaw = fmt.Sprintf("the element %q", element)
		default:
			continue
		}
		return fmt.Errorf("the name cannot be a path, as it has %s; get it by itself, into a file that you name", flaw)
	}
	return nil
}

// SafeName returns the last element of an object's name as a harmless file name.
func SafeName(name string) string {
	name = strings.TrimRight(name, "/")
	name = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) || r == filepath.Separator {
			return '_'
		}
		return r
	}, name[strings.LastIndex(name, "/")+1:])
	name = strings.ToValidUTF8(name[:min(len(name), maxElementBytes-1)], "")
	if CheckPath(name) != nil || strings.HasPrefix(name, "-") {
		return "_" + name
	}
	return name
}

// Create prepares the file at a slash-separated path, and makes the folders above it.
func (f *Folder) Create(path string) (*Destination, error) {
	if err := CheckPath(path); err != nil {
		return nil, err
	}
	shown := filepath.Join(f.root.Name(), filepath.FromSlash(path))
	elements := strings.Split(path, "/")
	name := elements[len(elements)-1]
	dir, err := f.descend(elements[:len(elements)-1])
	if err != nil {
		return nil, writeError(shown, err)
	}
	existing, err := dir.Lstat(name)
	if err == nil && !existing.Mode().IsRegular() {
		err = fmt.Errorf("it is %s", kindOf(existing.Mode()))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		_ = dir.Close() // it was only read
		return nil, writeError(shown, err)
	}
	d, err := createIn(dir, name, existing)
	if err != nil {
		return nil, writeError(shown, err)
	}
	d.Path, d.folder = shown, f
	return d, nil
}

// Mkdir makes the folder at a slash-separated path, and those above it.
func (f *Folder) Mkdir(path string) error {
	if err := CheckPath(path); err != nil {
		return err
	}
	dir, err := f.descend(strings.Split(path, "/"))
	if err != nil {
		return writeError(filepath.Join(f.root.Name(), filepath.FromSlash(path)), err)
	}
	return dir.Close()
}

// descend goes down one element at a time, because an os.Root does follow the
// links that stay within it.
func (f *Folder) descend(elements []string) (*os.Root, error) {
	dir, err := f.root.OpenRoot(".")
	for _, element := range elements {
		if err != nil {
			break
		}
		parent := dir
		dir, err = enter(parent, element)
		_ = parent.Close() // it was only read
	}
	return dir, err
}

func enter(parent *os.Root, name string) (*os.Root, error) {
	err := parent.Mkdir(name, 0o777)
	if err == nil {
		err = atomicfile.TrySyncDir(parent)
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	seen, err := parent.Lstat(name)
	if err != nil {
		return nil, err
	}
	if !seen.IsDir() {
		return nil, fmt.Errorf("%q on the way to it is %s", name, kindOf(seen.Mode()))
	}
	dir, err := parent.OpenRoot(name)
	if err != nil {
		return nil, err
	}
	if opened, err := dir.Stat("."); err != nil || !os.SameFile(seen, opened) {
		_ = dir.Close() // it was only read
		return nil, fmt.Errorf("%q on the way to it was replaced meanwhile", name)
	}
	return dir, nil
}

// renameOnce renames a file within dir, unless that would replace a file that this Folder
// has written.
func (f *Folder) renameOnce(dir *os.Root, from, to string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	path := filepath.Join(dir.Name(), to)
	if old, err := dir.Lstat(to); err == nil {
		if _, ours := f.written[identify(path, old)]; ours {
			return errors.New("another object's name has led to the same file")
		}
	}
	if err := dir.Rename(from, to); err != nil {
		return err
	}
	info, err := dir.Lstat(to)
	if err == nil {
		f.written[identify(path, info)] = struct{}{}
	}
	return err
}
