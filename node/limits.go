package node

import (
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// These checks keep what one client sends from leaving a register that others
// cannot use, and from costing the nodes more than an honest request could.

const (
	// maxBallotCount is far above any honest count. Those start from the clock in
	// microseconds, and this is over a hundred thousand years of them.
	maxBallotCount = 1 << 62
	// maxParts is more parts than fit into one record.
	maxParts = 1 << 17
	// maxSeatsPerPart times maxParts bounds the holdings that a record names. A version
	// may have more seats if it has fewer parts: the widest plan still allows 10,000.
	maxSeatsPerPart = 32
)

// checkSpans bounds the chunks that a request names. A span may name none, so the spans
// are bounded too.
func checkSpans(key format.Key, spans []format.Span) error {
	var chunks int64
	for _, span := range spans {
		chunks += int64(span.Count)
	}
	const maxChunksAndSpans = 2 * wire.MaxChunks // allows a span for each chunk
	if chunks > wire.MaxChunks || chunks+int64(len(spans)) > maxChunksAndSpans {
		return errkind.Invalid.Errorf("a request may name at most %d chunks", wire.MaxChunks)
	}
	return key.Name.Check()
}

// checkBallots refuses counts above a limit that rises by one each microsecond.
// Under a fixed limit, a ballot right at it could never be outbid.
func (s *server) checkBallots(ballots ...register.Ballot) error {
	limit := maxBallotCount + uint64(max(s.host.Now().UnixMicro(), 0))
	if slices.ContainsFunc(ballots, func(b register.Ballot) bool { return b.Count > limit }) {
		return errkind.Invalid.Errorf("the ballot is so high that none could follow it")
	}
	return nil
}

// checkStep checks a message of the register protocol, and the value in it.
func (s *server) checkStep(m *cluster.Map, req *wire.StepRequest) error {
	value := &req.Request.Value
	switch {
	case req.Request.Op < register.Query || req.Request.Op > register.Drop:
		return errkind.Invalid.Errorf("this node knows no such step")
	case req.Request.Op == register.Drop && m.Previous != nil:
		return errkind.Invalid.Errorf("nothing is dropped while records move")
	case req.Request.Op == register.Query && len(value.Record) > 0:
		// Decoding a record builds and caches its design, which a mere reader must not cause.
		return errkind.Invalid.Errorf("a query has no record")
	case len(value.Body) > format.MaxReplicateBytes || len(value.Recent) > register.MaxRecent:
		return errkind.Invalid.Errorf("the record's value is too large")
	}
	record, err := format.DecodeRecord(value.Record)
	if err != nil {
		return errkind.Invalid.Wrap(err)
	}
	if err := req.Key.Name.Check(); err != nil {
		return err
	}
	if err := s.checkBallots(req.Request.Ballot, value.Fence, value.Horizon); err != nil {
		return err
	}
	if err := s.checkBallots(value.Recent...); err != nil { // each of them becomes the horizon later
		return err
	}
	return s.checkRecord(m, record)
}

// checkRecord checks each version, and bounds the holdings that all of them name.
func (s *server) checkRecord(m *cluster.Map, record format.Record) error {
	holdings := 0
	var ids []format.ID
	for _, v := range record.Versions() {
		if slices.Contains(ids, v.ID) {
			return errkind.Invalid.Errorf("the record lists a version twice")
		}
		if err := s.checkVersion(v); err != nil {
			return err
		}
		ids = append(ids, v.ID)
		holdings += len(v.Holders) * len(v.Parts)
	}
	// Every replica and steward goes through all the holdings that a record names.
	// Holders may have left the roster, so a version may have more of them than there are nodes.
	maxHoldings := maxParts * min(len(m.Nodes), maxSeatsPerPart)
	if holdings > maxHoldings {
		return errkind.Invalid.Errorf("the record names %d pieces, and on this cluster it may name %d; abort some of the name's unfinished uploads", holdings, maxHoldings)
	}
	return nil
}

func (s *server) checkVersion(v *format.Version) error {
	// The lease becomes the fence when the version is replaced.
	if err := s.checkBallots(v.Lease); err != nil {
		return err
	}
	if err := checkHolders(v); err != nil {
		return err
	}
	return checkUploads(v)
}

// checkHolders checks the nodes' names, which are hashed for each holding and shown to admins.
func checkHolders(v *format.Version) error {
	for _, holder := range v.Holders {
		if err := holder.Check(); err != nil {
			return err
		}
	}
	for _, p := range slices.Concat(v.Incoming, v.Former) {
		if err := p.Node.Check(); err != nil {
			return err
		}
	}
	return nil
}

// checkUploads refuses two parts with one upload ID. A piece's ID must identify its part,
// and so its layout.
func checkUploads(v *format.Version) error {
	seen := make(map[format.ID]bool, len(v.Parts))
	for _, part := range v.Parts {
		if seen[part.Upload] {
			return errkind.Invalid.Errorf("the record lists a part twice")
		}
		seen[part.Upload] = true
	}
	return nil
}

// checkRepairSeat bounds the subshares, which stay in memory until the first piece is rebuilt.
func checkRepairSeat(req *wire.RepairSeatRequest) error {
	subshares := 0
	for _, span := range req.Spans {
		if span.Holding.Kind == format.Subshares {
			subshares++
		}
	}
	if subshares > 1 || len(req.Avoid) > plan.MaxPieces {
		return errkind.Invalid.Errorf("a request may name a seat's subshares once, and at most %d seats to avoid", plan.MaxPieces)
	}
	return nil
}

// checkConversions bounds a request's conversions, which all run at once. Package convert
// checks each target against its record.
func checkConversions(req *wire.ConvertRequest) error {
	if len(req.Conversions) > wire.MaxConversions {
		return errkind.Invalid.Errorf("a request may convert at most %d versions", wire.MaxConversions)
	}
	for _, conversion := range req.Conversions {
		if err := conversion.Name.Check(); err != nil {
			return err
		}
		if len(conversion.Target.Holders) > plan.MaxPieces {
			return errkind.Invalid.Errorf("a target may have at most %d holders", plan.MaxPieces)
		}
	}
	return nil
}
