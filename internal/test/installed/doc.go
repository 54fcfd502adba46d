// Package installed finds the programs of others that a test needs.
package installed
