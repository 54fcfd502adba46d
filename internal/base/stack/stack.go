package stack

// Grow gives the goroutine a stack that is deep enough for a request. Call it first, while
// the stack is empty and cheap to copy. Otherwise the runtime copies it several times with
// every frame on it, which takes a twentieth of the time of a small store.
//
//go:noinline
func Grow() {
	var room [12 << 10]byte
	keep(room[:])
}

//go:noinline
func keep([]byte) {}
