package client_test

import (
	"context"
	"errors"
	"log"
	"os"
	"testing"

	"github.com/strew/strew/internal/local"
)

// TestMain starts the cluster that the examples find in STREW_CONFIG.
func TestMain(m *testing.M) {
	local.RunNodeIfAsked()
	c, err := local.Launch(context.Background(), local.Options{Nodes: 3})
	if err != nil {
		log.Fatal(err)
	}
	if err = os.Setenv("STREW_CONFIG", c.ConfigFile()); err == nil {
		m.Run()
	}
	if err := errors.Join(err, c.Destroy()); err != nil {
		log.Fatal(err)
	}
}
