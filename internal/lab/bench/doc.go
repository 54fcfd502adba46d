// Package bench times stores and gets. It gives strew and its yardsticks the same
// work in turns, since on a noisy machine only ratios within one run mean much.
package bench
