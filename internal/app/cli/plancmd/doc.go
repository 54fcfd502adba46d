// Package plancmd is `strew plan` with its subcommands dispersal, repair and quorum,
// one for each paper. It also has the plan [Flags], which every command that makes a
// plan shares. Begin with [Command].
//
// Each command gathers its answer in one struct. That struct is the JSON document, and
// its methods write and chart make the words and the picture, so the three agree.
//
// designfile.go, inventoryfile.go and historyfile.go read the files that --design, --inventory
// and --history name, the last two through table.go. They accept what editors and spreadsheets
// write, and refuse what could mean two things. --history has a report of its own; see history.go.
package plancmd
