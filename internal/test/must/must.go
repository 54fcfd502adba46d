package must

import (
	"testing"
	"time"
)

// Succeed ends the test if there is an error.
func Succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Have returns the value. It fails by a panic, since a call with two results
// cannot be given t too.
func Have[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Eventually waits for lack to return nil, for longer than a loaded machine needs.
func Eventually(t testing.TB, lack func() error) {
	t.Helper()
	deadline := time.Now().Add(3 * time.Minute)
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		err := lack()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting: %v", err)
		}
		time.Sleep(pause)
	}
}
