package client_test

import (
	"context"
	"errors"
	"log"
	"os"
	"testing"

	"github.com/strew/strew/internal/lab/localcluster"
)

// TestMain starts the cluster that the examples find in STREW_CONFIG.
func TestMain(m *testing.M) {
	localcluster.RunNodeIfAsked()
	c, err := localcluster.Launch(context.Background(), localcluster.Options{Nodes: 3})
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
