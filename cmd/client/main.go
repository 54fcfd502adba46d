// Command strew is the command line of the strew object store.
package main

import (
	"os"

	"github.com/strew/strew/internal/app/cli"
)

func main() { os.Exit(cli.Main()) }
