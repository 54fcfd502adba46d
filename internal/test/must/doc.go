// Package must ends a test at a step that it cannot go on without.
package must
