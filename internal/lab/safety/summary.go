package safety

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
)

// A Summary is what the command sim needs to know of a run.
type Summary struct {
	Digest     string           `json:"digest"`
	Operations int              `json:"operations"`
	Faults     []ScheduledFault `json:"faults"`
	Problems   []string         `json:"problems"`
	Doubts     []string         `json:"doubts"`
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
	const digestBytes = 8 // plenty to tell two runs apart
	return Summary{
		Digest: hex.EncodeToString(hash.Sum(nil)[:digestBytes]), Operations: len(r.Operations),
		Faults: r.Scheduled, Problems: r.Problems, Doubts: r.Doubts,
	}, nil
}
