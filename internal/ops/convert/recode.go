package convert

import (
	"context"
	"errors"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
)

var (
	errReadBack    = errkind.Unavailable.Errorf("the new pieces did not read back as the data that they were made from, so the object keeps its old ones; try again, and test the nodes' memory if it happens again")
	errRecordFull  = errkind.Unavailable.Errorf("the name's record has no room for this upload once it is recoded; complete or abort one of the name's uploads")
	errLacksChunks = errors.New("some of its piece is missing or damaged")
)

// renameParts gives the next version's parts new upload IDs, or old and new pieces could be
// mixed unnoticed. A part keeps its salt, and so its sealed chunks.
func (c *conversion) renameParts(now records.Snapshot) error {
	if !isPending(now.Record, c.old) {
		for i := range c.next.Parts {
			c.next.Parts[i].Upload = format.NewID()
		}
		return nil
	}
	for i, part := range c.old.Parts {
		if c.old.Recodable || now.Bucket.NoHashes {
			c.next.Parts[i] = part.Recoded()
		} else {
			c.next.Parts[i] = part.RecodedForResealing() // the caller runs objects.ResealNotes next
		}
	}

	// A part may have gained a FirstUpload. The switch would find out only after all the copying.
	after := now.Record
	after.Pending = slices.Clone(after.Pending)
	after.Pending[slices.Index(after.Pending, c.old)] = c.next
	if len(after.Content(now.Value.Body, nil).Record) > format.MaxRecordBytes {
		return errRecordFull
	}
	return nil
}

// recode gives every part new pieces, and checks them.
func (c *conversion) recode(ctx context.Context) error {
	c.upload = seats.ToSeats(c.peers, c.began, c.key, c.next, allSeats(c.next), seats.WithSpare(c.next.Need(), len(c.next.Holders)))
	for i, part := range c.next.Parts {
		r := &partRecoding{conversion: c, from: c.old.Parts[i], oldHash: xxh3.New()}
		if err := c.inSteps(ctx, part, func(run groupRun) error { return r.recodeRun(ctx, run) }); err != nil {
			return err
		}
		if err := c.readBack(ctx, part, r.oldHash.Sum128()); err != nil {
			return err
		}
	}
	return nil
}

// A partRecoding is the recoding of one part.
type partRecoding struct {
	*conversion
	from format.Part

	// oldHash is that of the sealed chunks of the first oldHashed groups. It is taken before
	// they are regrouped, so that the comparison covers that too.
	oldHash   *xxh3.Hasher
	oldHashed uint32
}

// sealedOffset returns where a group begins in a part's sealed chunks, laid end to end.
func sealedOffset(layout format.Layout, group uint32) int64 {
	return int64(group) * int64(layout.M) * int64(layout.ChunkBytes+format.TagBytes)
}

// recodeRun computes and sends a run of new groups.
func (r *partRecoding) recodeRun(ctx context.Context, run groupRun) error {
	layout := r.next.Layout(run.part)
	last := run.end() - 1
	start := sealedOffset(layout, run.first)
	end := sealedOffset(layout, last) + int64(layout.SealedBytes(last))
	sealed := buffer.Get(int(end - start))
	defer buffer.Put(sealed)
	if err := r.readSealed(ctx, sealed, start); err != nil {
		return err
	}

	coder, err := newGroupCoder(r.next.M, len(r.next.Holders))
	if err != nil {
		return err
	}
	segment := r.upload.NewSegment()
	for group := run.first; group <= last; group++ {
		chunks := sealed[sealedOffset(layout, group)-start:][:layout.SealedBytes(group)]
		pieces, err := coder.encode(chunks, layout.PieceBytes(group))
		if err != nil {
			return err
		}
		r.upload.AddGroup(segment, run.part, group, pieces)
	}
	return r.upload.SendAndWait(ctx, segment)
}

// readSealed fills dst with the part's sealed chunks from the offset start on. An old group
// that two steps share is read by both, so that nothing is kept between steps.
func (r *partRecoding) readSealed(ctx context.Context, dst []byte, start int64) error {
	layout := r.old.Layout(r.from)
	fullGroup := sealedOffset(layout, 1)
	first, last := uint32(start/fullGroup), uint32((start+int64(len(dst))-1)/fullGroup)
	run := groupRun{part: r.from, first: first, count: last - first + 1}
	skip := int(start - sealedOffset(layout, first))
	return r.readOld(ctx, run, len(r.old.Holders), func(group uint32, pieces [][]byte) error {
		for _, data := range sealedChunks(layout, group, pieces) {
			if group >= r.oldHashed {
				_, _ = r.oldHash.Write(data) // it never fails
			}
			skipped := min(skip, len(data))
			skip -= skipped
			dst = dst[copy(dst, data[skipped:]):]
		}
		r.oldHashed = group + 1
		return nil
	})
}

// readBack fetches a part's new pieces from their holders. It returns an error unless they
// all belong to one encoding, of sealed chunks that have the wanted hash. A holder that
// cannot give its piece back is dropped.
func (c *conversion) readBack(ctx context.Context, part format.Part, want xxh3.Uint128) error {
	layout := c.next.Layout(part)
	hash := xxh3.New()
	err := c.inSteps(ctx, part, func(run groupRun) error {
		coder, err := newGroupCoder(c.next.M, len(c.next.Holders))
		if err != nil {
			return err
		}
		return c.readNew(ctx, run, func(group uint32, pieces [][]byte) error {
			whole, err := coder.complete(pieces, present(pieces))
			if err != nil {
				return err
			}
			if whole == nil {
				return errReadBack
			}
			for _, data := range sealedChunks(layout, group, whole) {
				_, _ = hash.Write(data) // it never fails
			}
			return nil
		})
	})
	if err == nil && hash.Sum128() != want {
		return errReadBack
	}
	return err
}

// readNew visits a run of the new groups, with the pieces of the seats that are not dropped.
func (c *conversion) readNew(ctx context.Context, run groupRun, visit groupVisitor) error {
	states := c.upload.States()
	stored := slices.DeleteFunc(allSeats(c.next), func(seat int) bool { return states[seat] == seats.Dropped })
	reader := c.newReader(c.next, stored)
	err := reader.read(ctx, run, visit)
	for _, seat := range stored {
		if failure := reader.failed[seat]; failure != nil {
			c.upload.Drop(seat, failure)
		} else if reader.lacking[seat] {
			c.upload.Drop(seat, errLacksChunks)
		}
	}
	if errors.Is(err, errkind.Damaged) { // only the new pieces are, and not the object
		return c.upload.Shortfall("too few of the new pieces could be read back")
	}
	return err
}
