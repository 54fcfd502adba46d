// Package galois is arithmetic in small finite fields, for building designs.
// It uses tables, so it is for public values only.
//
// An element of GF(p^e) is the number whose digits in base p are its
// coefficients as a polynomial in x, the constant term lowest. The field's
// modulus is x^e − f, where f is the least such number that makes x generate
// every non-zero element. Stored designs depend on this numbering.
package galois
