package main

import (
	"os"

	"github.com/strew/strew/internal/app/cli"
)

func main() { os.Exit(cli.Main()) }
