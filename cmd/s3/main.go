package main

import (
	"os"

	"github.com/strew/strew/internal/app/s3"
)

func main() { os.Exit(s3.Main()) }
