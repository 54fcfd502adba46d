//go:build !unix

package config

import "os"

// Modes say nothing here, and strew's commands are not built for these systems.

func isExposed(*os.File) bool { return false }

func lock(*os.File) error { return nil }
