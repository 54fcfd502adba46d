package bench

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/base/errkind"
)

// fake takes 10 ms for a store and 2 ms for a get, and may spoil what it returns.
type fake struct {
	objects sync.Map
	spoil   func([]byte) []byte
}

func (f *fake) Store(_ context.Context, name string, data *io.SectionReader) error {
	time.Sleep(10 * time.Millisecond)
	value, err := io.ReadAll(data)
	f.objects.Store(name, value)
	return err
}

func (f *fake) Get(_ context.Context, name string, w io.Writer) error {
	time.Sleep(2 * time.Millisecond)
	value, _ := f.objects.Load(name)
	_, err := w.Write(f.spoil(bytes.Clone(value.([]byte))))
	return err
}

func (f *fake) Remove(_ context.Context, name string) error {
	f.objects.Delete(name)
	return nil
}

func runOn(t *testing.T, f *fake) ([]Result, error) {
	b := &Bench{Workload: Workload{Size: 100, Concurrency: 4, Duration: time.Second, MaxBytes: 1 << 30}, Targets: []Target{f}}
	results, err := b.Run(t.Context(), 3, func(int, int) {})
	if err := b.Clean(t.Context(), 0); err != nil {
		t.Fatal(err)
	}
	for name := range f.objects.Range {
		t.Fatalf("%s is left", name)
	}
	return results, err
}

func TestTheFiguresAreTheTargets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		results, err := runOn(t, &fake{spoil: func(b []byte) []byte { return b }})
		if want := (Result{Figures{40_000, 400, 10, 10}, Figures{200_000, 2000, 2, 2}}); err != nil || results[0] != want {
			t.Errorf("results = %+v, %v; want %+v", results, err, want)
		}
	})
}

func TestWrongBytesFailTheRun(t *testing.T) {
	for what, spoil := range map[string]func([]byte) []byte{
		"changed":  func(b []byte) []byte { b[99]++; return b },
		"too few":  func(b []byte) []byte { return b[:99] },
		"too many": func(b []byte) []byte { return append(b, 0) },
	} {
		synctest.Test(t, func(t *testing.T) {
			if _, err := runOn(t, &fake{spoil: spoil}); !errors.Is(err, errkind.Damaged) {
				t.Errorf("%s bytes: %v", what, err)
			}
		})
	}
}

func TestTheDiskYardstickWritesWhatHoldersWould(t *testing.T) {
	d, p := Disk{Dir: t.TempDir(), M: 4, N: 6}, newPattern()
	for _, size := range []int64{0, 5, 12 << 20} {
		check := &comparer{want: p, at: p.start(7), left: size}
		if err := errors.Join(d.Store(t.Context(), "x", p.object(7, size)), d.Get(t.Context(), "x", check)); err != nil || check.differs || check.left != 0 {
			t.Fatalf("%d bytes: %v, differs: %v, left: %d", size, err, check.differs, check.left)
		}
		if info, err := os.Stat(d.path("x", 5)); err != nil || info.Size() != (size+3)/4 {
			t.Errorf("%d bytes: the last file is %v, %v", size, info, err)
		}
	}
}
