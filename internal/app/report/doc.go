// Package report puts the results of package simulate into words, tables and pictures.
//
// [Availability] and [Safety] each turn a result into a [Page]. The same Page is written
// for the terminal and as a self-contained HTML file, so the two cannot disagree.
package report
