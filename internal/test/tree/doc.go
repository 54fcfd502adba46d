// Package tree has only tests. They keep the repository easy to find one's way in:
// each package has an overview and a place in the tour, and the docs' links lead somewhere.
package tree
