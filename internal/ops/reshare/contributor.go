package reshare

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

// Contribute is step 2: it makes the node's contribution to each attempt, and keeps it. It
// takes nothing but the attempts' names on the caller's word.
func (p *Participant) Contribute(ctx context.Context, req *wire.AttemptsRequest) (*wire.ResharingReply, error) {
	if err := checkElements(len(req.Attempts)); err != nil {
		return nil, err
	}
	return replyToEach(len(req.Attempts), func(i int) (wire.ResharingResult, []byte, error) {
		result, err := p.contribute(ctx, req.Attempts[i])
		return result, nil, err
	}), nil
}

func (p *Participant) contribute(ctx context.Context, id wire.Attempt) (result wire.ResharingResult, err error) {
	current, err := records.Read(ctx, p.Peers, id.Key)
	if err != nil {
		return result, errkind.Unavailable.Wrap(err)
	}
	versions := current.Record.Versions()
	i := slices.IndexFunc(versions, func(v *format.Version) bool { return v.Resharing != nil && v.Resharing.Dealing == id.Dealing })
	if i < 0 {
		return result, objects.ErrRevised
	}
	v := versions[i]
	seat := slices.Index(v.Holders, p.Self)
	if seat < 0 {
		return result, errkind.Invalid.Errorf("%s holds no seat of the old dealing", p.Self)
	}
	to, resharing, err := announced(v)
	if err != nil {
		return result, err
	}

	subshares, lacking, err := p.readSubshares(id.Key, v.Subshares(seat), v.SubshareBytes())
	if err != nil {
		return result, err
	}
	defer erase(subshares)
	result.Lacking = lacking
	byPoint := map[repair.Point][]byte{}
	for place, point := range v.Sharing().Block(seat) {
		byPoint[point] = subshares[place]
	}
	made, err := resharing.Contribute(seat, byPoint, rand.Reader)
	if errors.Is(err, repair.ErrTooFew) {
		return result, errkind.Damaged.Wrap(err)
	}
	if err != nil {
		return result, err
	}
	result.Tag, err = p.kept.keep(id, &contribution{Contribution: made, version: v, to: to}, keepTimeouts*p.Peers.Timing.IdleTimeout)
	return result, err
}

// announced returns the new sharing of the resharing that a version names, and that resharing.
func announced(v *format.Version) (*repair.Sharing, *repair.Resharing, error) {
	to, err := repair.NewSharing(v.Resharing.Design, len(v.Resharing.Holders), v.Resharing.Threshold)
	if err != nil {
		return nil, nil, err
	}
	var contributors []repair.SeatPoints
	for _, c := range v.Resharing.Contributors {
		contributors = append(contributors, repair.SeatPoints{Seat: c.Seat, Points: c.Points})
	}
	resharing, err := repair.NewResharing(v.Sharing(), to, contributors)
	return to, resharing, err
}

// Contributions gives a holder what the node has for its seats.
func (p *Participant) Contributions(ctx context.Context, c *wire.Caller, req *wire.ContributionsRequest) (*wire.ResharingReply, error) {
	if err := checkElements(len(req.Seats)); err != nil {
		return nil, err
	}
	caller := cluster.NodeName(c.Name)
	var bytes int64
	for _, seat := range req.Seats {
		bytes += p.kept.partBytes(caller, seat, req.Masks)
	}
	if bytes > wire.MaxFrameBytes {
		return nil, errkind.Invalid.Errorf("a request may fetch at most %d bytes", wire.MaxFrameBytes)
	}
	if err := c.Reserve(ctx, bytes); err != nil {
		return nil, err
	}
	reply := new(wire.ResharingReply)
	for _, seat := range req.Seats {
		chunk, err := p.kept.partFor(caller, seat, req.Masks)
		reply.Chunks = append(reply.Chunks, chunk)
		reply.Results = append(reply.Results, wire.ResharingResult{Problem: wire.ItemProblem(err)})
	}
	return reply, nil
}

// Forget erases the node's contributions to attempts that have ended.
func (p *Participant) Forget(req *wire.AttemptsRequest) {
	for _, id := range req.Attempts {
		p.kept.forget(id)
	}
}

// Close erases all of the node's contributions.
func (p *Participant) Close() { p.kept.forgetAll() }
