// Package history records what concurrent clients did and saw, and has porcupine
// decide whether each name behaved as one register.
package history
