// Package nodecmd is the command line of strew-node. [Run] parses it and runs a node
// until it is told to stop; the subcommand health asks a running one whether it serves.
//
// Every field of [node.Config] but its logger is a flag, and every flag is also a
// STREW_NODE_* variable. The flags are declared in flags.go. Those in tuningFlags are
// offered by `strew local up` as well, through [AddTuningFlags].
//
// To add a flag:
//
//  1. Give node.Config the field, with its default and its check, in node/config.go.
//  2. Add the field to the API listing, as "What is frozen" in CONTRIBUTING.md says.
//  3. Declare the flag in flags.go, and describe it in docs/operating.md.
package nodecmd
