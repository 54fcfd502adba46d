// Package cli is the strew command: its root, and the commands that work on a
// configured cluster. Larger groups of commands are in the *cmd packages below it.
// Begin with [Run] in root.go, and with stat.go for a small command.
//
// # Where commands are registered
//
// addCommands in commands.go lists every top-level command, in the order of the help. A
// subcommand is added where its parent is built, as in bucketCommand and clusterCommand.
// A command needs a Short and an Example; help_test.go checks that each example parses.
//
// # Adding a flag
//
//  1. Declare it on cmd.Flags() in the function that builds the command, such as
//     storeCommand in store.go. Package flagvalue has durations, sizes and shares.
//  2. Refuse a wrong value or combination with an errkind.Invalid error, at the top of
//     RunE. That gives exit code 2 before anything has been changed.
//  3. Describe it in docs/commands.md, and use it in a script in testdata/script.
//  4. If it needs a new option in package client, add that to the API listing, as
//     "What is frozen" in CONTRIBUTING.md says.
//
// Flags that several commands share are declared once: --config and --bucket in
// session.AddFlags, --json in rootCommand, the plan flags in plancmd.AddFlags, and a
// node's times and limits in nodecmd.AddTuningFlags.
//
// # What a command does
//
// It reaches the cluster through withBucket, or through withPeers if it needs more than
// the public API (connect.go). It prints its result to standard output, as words or
// under --json as a struct whose name usually ends in Document. Progress and warnings
// go to standard error.
//
// A command returns an error and never prints it. The root prints it as one line, and
// exits with its errkind.Kind.
package cli
