// Package buffer recycles the large byte slices that chunks travel in. [Get] takes one
// from a pool for its size, and [Put] returns it.
package buffer
