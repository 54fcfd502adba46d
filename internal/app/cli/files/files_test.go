//go:build unix

package files

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func write(path, text string) error { return os.WriteFile(path, []byte(text), 0o640) }

func wantFile(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); string(got) != want || err != nil {
		t.Errorf("%s has %q, %v; want %q", path, got, err, want)
	}
}

func wantListing(t *testing.T, folder string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(folder)
	var got []string
	for _, e := range entries {
		got = append(got, e.Name())
	}
	if !slices.Equal(got, want) || err != nil {
		t.Errorf("%s has %q, %v; want %q", folder, got, err, want)
	}
}

func fill(d *Destination, err error) error {
	if err != nil {
		return err
	}
	defer d.Close()
	if _, err := io.WriteString(d, "new"); err != nil {
		return err
	}
	return d.Commit()
}

func TestAChangedFileHasNoEnd(t *testing.T) {
	for text, want := range map[string]error{"": nil, "9876543210": ErrChanged, "01": ErrChanged, "0123456789 and more": ErrChanged} {
		t.Chdir(t.TempDir())
		must(t, write("f", "0123456789"), os.Chtimes("f", time.Time{}, time.Unix(1e9, 0)))
		s, err := Open(t.Context(), "f")
		must(t, err)
		_, err = s.Read(make([]byte, 4))
		must(t, err)
		if text != "" {
			must(t, write("f", text))
		}
		if _, err := io.ReadAll(s); !errors.Is(err, want) {
			t.Errorf("rewritten as %q: got %v, want %v", text, err, want)
		}
		s.Close()
	}
}

func TestASourceRewindsWithItsCounter(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, write("f", "0123456789"))
	file, err := os.Open("f")
	must(t, err)
	defer file.Close() //nolint:errcheck // it was only read
	_, err = file.Read(make([]byte, 3))
	must(t, err)

	s := From(t.Context(), file)
	s.Counter = new(atomic.Int64)
	start, err := s.Seek(0, io.SeekCurrent)
	must(t, err)
	for range 2 {
		if data, err := io.ReadAll(s); string(data) != "3456789" || err != nil || s.Size != 7 || s.Counter.Load() != 7 {
			t.Errorf("got %q, %v, %d of %d", data, err, s.Counter.Load(), s.Size)
		}
		_, err = s.Seek(start, io.SeekStart)
		must(t, err)
	}
}

func TestAnInterruptEndsEveryWait(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, syscall.Mkfifo("fifo", 0o600))
	ctx, interrupt := context.WithCancel(t.Context())
	silent, feeder := io.Pipe()
	defer feeder.Close() //nolint:errcheck // it never fails
	s := From(ctx, silent)
	interrupt()
	_, readErr := io.ReadAll(s)
	_, openErr := Open(ctx, "fifo")
	if !errors.Is(readErr, context.Canceled) || !errors.Is(openErr, context.Canceled) {
		t.Errorf("got %v and %v", readErr, openErr)
	}
}

func TestAWalkNamesWhatItLeavesOut(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.MkdirAll("d/sub/empty", 0o700), write("d/sub/f", ""), os.Symlink("sub", "d/link"), syscall.Mkfifo("d/fifo", 0o600), os.Symlink("d", "named"))
	var got []string
	var file Entry
	for file = range Walk("named") {
		must(t, file.Err)
		got = append(got, file.Relative+": "+file.Skipped)
	}
	if want := []string{"fifo: it is a FIFO", "link: it is a link", "sub/empty: it is an empty folder", "sub/f: "}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	must(t, write("other", ""), os.Rename("d/sub/f", "moved"), os.Symlink("../../other", "d/sub/f"))
	if _, err := OpenFound(file.Path, file.Info); !errors.Is(err, ErrChanged) {
		t.Errorf("a file that became a link: got %v", err)
	}
}

func TestAFileIsReplacedWholeOrNotAtAll(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, write("f", "old"), os.Chmod("f", 0o751), os.Symlink("f", "link"), os.Symlink("absent", "loose"))
	d, err := Create(t.Context(), "link")
	must(t, err)
	_, err = io.WriteString(d, "partial")
	must(t, err)
	wantFile(t, "f", "old")
	d.Close()
	wantFile(t, "f", "old")

	must(t, fill(Create(t.Context(), "link")))
	wantFile(t, "f", "new")
	if info, err := os.Stat("f"); err != nil || info.Mode() != 0o751 {
		t.Errorf("got %v, %v", info, err)
	}
	if err := fill(Create(t.Context(), "loose")); err == nil {
		t.Error("a link to nothing was written")
	}
	wantListing(t, ".", "f", "link", "loose")
}

func TestAFIFOIsWrittenInto(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, syscall.Mkfifo("fifo", 0o600))
	written := make(chan error)
	go func() { written <- fill(Create(t.Context(), "fifo")) }()
	wantFile(t, "fifo", "new")
	must(t, <-written)
}

func TestAFolderWritesThroughNoLinkAndNoFileTwice(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.MkdirAll("out/real", 0o700), os.Mkdir("elsewhere", 0o700), write("out/real/f", "old"),
		os.Symlink("real", "out/inner"), os.Symlink("../elsewhere", "out/outer"), os.Symlink("real/f", "out/file"))
	f, err := OpenFolder("out")
	must(t, err)
	defer f.Close()
	must(t, fill(f.Create("a/b/c")))
	for path, want := range map[string]string{
		"inner/f": "is a link", "outer/f": "is a link", "file": "is a link", "real": "is a folder", "real/f/g": "is a file",
		"a/b/c": "the same file", "../f": `".."`, "a/./b": `"."`, "/f": "empty element",
	} {
		if err := fill(f.Create(path)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	wantFile(t, "out/real/f", "old")
	wantListing(t, "out/a/b", "c")
	wantListing(t, "elsewhere")
	wantListing(t, ".", "elsewhere", "out")
}

func TestSafeName(t *testing.T) {
	for name, want := range map[string]string{
		"a/b.txt": "b.txt", "a/b//": "b", "/": "_", "a/..": "_..", ".": "_.", "-rf": "_-rf", ".profile": ".profile",
		"x\x00\x1b\n\u202ey": "x____y", "a" + strings.Repeat("é", 200): "a" + strings.Repeat("é", 126),
	} {
		if got := SafeName(name); got != want {
			t.Errorf("%q: got %q, want %q", name, got, want)
		}
	}
}
