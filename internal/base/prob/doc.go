// Package prob is the probability arithmetic that the planning packages share.
// Every sum in it has positive terms only, so a result keeps its relative
// accuracy however close to 0 it lies. Nothing is computed as 1 − x.
//
// binomial.go has the chance that k of n nodes are up, shares.go the chance that
// a node holds a seat, and prob.go compares and parses probabilities.
package prob
