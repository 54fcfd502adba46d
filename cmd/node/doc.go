// Command strew-node runs one storage node of a strew cluster. Its flags are in
// internal/nodecmd, and the node itself is package node.
package main
