// Package plancmd is `strew plan` with its subcommands dispersal, repair and quorum,
// one for each paper. It also has the plan [Flags], which every command that makes a
// plan shares. Begin with [Command].
//
// Each command gathers its answer in one struct. That struct is the JSON document, and
// its methods write and chart make the words and the picture, so the three agree.
//
// designfile.go and inventoryfile.go read the files that --design and --inventory name.
// They accept what editors and spreadsheets write, and refuse what could mean two things.
package plancmd
