// Package processes is a throw-away cluster of real processes on loopback,
// broken by signals and by changing their files. Its nodes are the calling
// executable run again, as package localcluster describes, and die with the caller.
package processes
