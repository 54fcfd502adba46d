// Package stack grows a new goroutine's stack in one step, which is cheaper than letting
// the runtime grow it in several.
package stack
