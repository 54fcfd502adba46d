package safety

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"

	"github.com/strew/strew/internal/lab/rig"
)

// A Summary is what the command sim needs to know of a run.
type Summary struct {
	Digest     string `json:"digest"`
	Operations int    `json:"operations"`
	// Faults has those whose time came, also if they found nothing to strike. Injected counts what happened.
	Faults         []ScheduledFault  `json:"faults"`
	Injected       map[rig.Fault]int `json:"injected"`
	Conversions    Conversions       `json:"conversions"`
	DroppedBuckets int               `json:"dropped_buckets"`
	Problems       []string          `json:"problems"`
	Doubts         []string          `json:"doubts"`
}

// Summarize returns the run's summary. Its digest covers every fault and operation
// with their times to the nanosecond, and all that the nodes have logged.
func (r *Result) Summarize(logs []byte) (Summary, error) {
	hash := sha256.New()
	hash.Write(logs)
	encoder := json.NewEncoder(hash)
	if err := encoder.Encode(r.Events); err != nil {
		return Summary{}, err
	}
	if err := encoder.Encode(r.Operations); err != nil {
		return Summary{}, err
	}
	injected := map[rig.Fault]int{}
	for _, e := range r.Events {
		injected[e.Fault]++
	}
	const digestBytes = 8 // plenty to tell two runs apart
	return Summary{
		Digest: hex.EncodeToString(hash.Sum(nil)[:digestBytes]), Operations: len(r.Operations),
		Faults: r.Scheduled, Injected: injected, Conversions: r.Conversions, DroppedBuckets: r.DroppedBuckets,
		Problems: r.Problems, Doubts: r.Doubts,
	}, nil
}
