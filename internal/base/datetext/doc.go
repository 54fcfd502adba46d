// Package datetext reads dates and times as people, spreadsheets and logs write them,
// and refuses those that could mean two things.
//
// It takes two steps, because one date often cannot tell whether 3/4/2026 is in March.
// [Parse] takes one text apart, and [Resolve] turns all the texts of a file into times.
package datetext
