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
		lacking, err := p.contribute(ctx, req.Attempts[i])
		return wire.ResharingResult{Lacking: lacking}, nil, err
	}), nil
}

func (p *Participant) contribute(ctx context.Context, id wire.Attempt) (lacking []int, err error) {
	current, err := records.Read(ctx, p.Peers, id.Key)
	if err != nil {
		return nil, errkind.Unavailable.Wrap(err)
	}
	versions := current.Record.Versions()
	i := slices.IndexFunc(versions, func(v *format.Version) bool { return v.Resharing != nil && v.Resharing.Dealing == id.Dealing })
	if i < 0 {
		return nil, objects.ErrRevised
	}
	v := versions[i]
	seat := slices.Index(v.Holders, p.Self)
	if seat < 0 {
		return nil, errkind.Invalid.Errorf("%s holds no seat of the old dealing", p.Self)
	}
	to, resharing, err := announced(v)
	if err != nil {
		return nil, err
	}

	subshares, lacking, err := p.readSubshares(id.Key, v.Subshares(seat), v.SubshareBytes())
	if err != nil {
		return nil, err
	}
	defer erase(subshares)
	byPoint := map[repair.Point][]byte{}
	for place, point := range v.Sharing().Block(seat) {
		byPoint[point] = subshares[place]
	}
	made, err := resharing.Contribute(seat, byPoint, rand.Reader)
	if errors.Is(err, repair.ErrTooFew) {
		return lacking, errkind.Damaged.Wrap(err)
	}
	if err != nil {
		return lacking, err
	}
	return lacking, p.kept.keep(id, &contribution{Contribution: made, version: v, to: to}, keepTimeouts*p.Peers.Timing.IdleTimeout)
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
func (p *Participant) Contributions(caller cluster.NodeName, req *wire.ContributionsRequest) (*wire.ResharingReply, error) {
	if err := checkElements(len(req.Seats)); err != nil {
		return nil, err
	}
	reply := new(wire.ResharingReply)
	for _, seat := range req.Seats {
		chunk, err := p.kept.partFor(caller, seat)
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
