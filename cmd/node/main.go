package main

import (
	"os"

	"github.com/strew/strew/internal/nodecmd"
)

func main() {
	os.Exit(nodecmd.Main(os.Args[1:], os.Stdout, os.Stderr))
}
