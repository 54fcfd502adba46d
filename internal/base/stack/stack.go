package stack

// Grow gives the goroutine a stack that is deep enough for a request. That is
// cheap while the stack is empty; left to itself it is copied several times, each
// time with every frame on it, which costs a twentieth of a small store.
//
//go:noinline
func Grow() {
	var room [12 << 10]byte
	keep(room[:])
}

//go:noinline
func keep([]byte) {}
