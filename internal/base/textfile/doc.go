// Package textfile reads text as editors, shells and spreadsheets save it. [Decode] goes
// by a byte-order mark or by the zero bytes of UTF-16, and never guesses a code page.
package textfile
