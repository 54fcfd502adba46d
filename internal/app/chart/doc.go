// Package chart draws line charts as SVG or PNG, on gonum/plot. It adds one
// look for all of strew's pictures, and an axis in nines for probabilities that
// crowd at 1. Titles and labels are plain text, and are escaped in SVG.
//
// Fill in a [Chart] and call [Chart.Save] or [Chart.WriteSVG].
package chart
