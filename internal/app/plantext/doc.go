// Package plantext puts a plan into words, so that the commands, the dashboard and
// the reports describe it alike. There are three lengths:
//
//	Legend   (4, 6), g = 5, r = 3
//	Brief    disperse 4 of 6, key 3, record r3 w3 of 5
//	Explain  a labelled line each for failures, data, key, record, overhead and availability,
//	         and with zones for their failure, the fallback and secrecy
//
// Figures that are not about a plan, such as percentages, are written by package show.
package plantext
