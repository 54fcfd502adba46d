// Package show writes results for people and for scripts.
//
//   - show.go has JSON, tables and warnings.
//   - escape.go makes users' text safe to print. An object's name can hold a terminal's
//     control codes, so it always goes through [Text], [Line], [Word] or [JSON].
//   - numbers.go has sizes, counts, probabilities and lengths of time.
//   - progress.go has [Progress], the line that follows long work on a terminal.
package show
