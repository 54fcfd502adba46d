package safety_test

import (
	"context"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/wire"
)

// finalClient works on the healed cluster. It comes after a trial's four busy clients and the one that sleeps.
const finalClient rig.Party = "client6"

func TestCatchesAClusterThatNeverStoresAgain(t *testing.T) {
	trial{adjust: briefly(), wrap: tapped(refuse(wire.Put.Path(), string(finalClient)))}.expect(t, `the last store of "last" failed`)
}

// A node may find damage only at the last store, and be down while it opens its store again.
func TestABriefOutageAtTheLastStoreIsNoFailure(t *testing.T) {
	began := sync.OnceValue(time.Now)
	refuseBriefly := func(_ context.Context, m *memory.Message) error {
		if m.From == finalClient && m.Path == wire.Put.Path() && time.Since(began()) < time.Second {
			return os.ErrClosed
		}
		return nil
	}
	if result, _ := (trial{adjust: briefly(), wrap: tapped(refuseBriefly)}).run(t, 1); len(result.Problems) > 0 {
		t.Error(result.Problems)
	}
}

func TestCatchesAnUploadThatCannotBeCompleted(t *testing.T) {
	refuseWrites := func(_ context.Context, m *memory.Message) error {
		if m.From != finalClient || m.Path != wire.Step.Path() || m.Request != nil {
			return nil
		}
		var step wire.StepRequest
		if _, err := wire.Decode(m.Body, &step); err != nil || step.Request.Op != register.Prepare {
			return err
		}
		return os.ErrClosed
	}
	// A completion removes the upload's own name from the history.
	trial{wrap: tapped(refuseWrites)}.expectProblems(t, safety.HasUploads, "the last remove of")
}
