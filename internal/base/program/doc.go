// Package program has what strew, strew-node and strew-s3 have in common. [Finish] gives
// a root command its --version, help and shell completion.
package program
