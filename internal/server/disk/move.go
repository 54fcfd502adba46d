package disk

import (
	"context"
	"errors"
)

// moveBytes bounds what background work copies or rereads in one step.
const moveBytes = 4 << 20

// emptyFiles moves the chunks of the files in toEmpty to the active one, and removes
// those files. It stops when the round's bytes or the disk's room run out.
func (s *Store) emptyFiles(ctx context.Context) error {
	for id := range s.upkeep.toEmpty {
		for {
			if s.upkeep.bytesLeft <= 0 || ctx.Err() != nil {
				return ctx.Err()
			}
			step := s.moveSome
			if s.pinnedFull() {
				step = s.moveAndUnpin
			}
			moved, err := step(id)
			if errors.Is(err, errNoRoomToMove) {
				return nil
			}
			if err != nil {
				return err
			}
			if !moved {
				break
			}
		}
		if err := s.removeFile(id); err != nil {
			return err
		}
	}
	return nil
}

// errNoRoomToMove is no failure: the file waits for a later round.
var errNoRoomToMove = errors.New("there is no room to move chunks")

// moveSome moves a file's first chunks, and reports whether it had any. It erases
// the old ones at once, so that emptying a file takes no more room than one step.
func (s *Store) moveSome(id fileID) (moved bool, err error) {
	chunks, err := s.chunksInFile(id, 0, s.stepBytes())
	if err != nil || len(chunks) == 0 {
		return false, err
	}
	release, err := s.claimForUpkeep(totalBytes(chunks), withinQuota)
	if err != nil {
		return false, errNoRoomToMove
	}
	defer release()
	if err := s.move(chunks); err != nil {
		return false, err
	}
	_, err = s.eraseDead()
	return true, err
}

func totalBytes(chunks []placedChunk) (bytes int64) {
	for _, c := range chunks {
		bytes += int64(c.at.bytes)
	}
	return bytes
}

// move copies chunks to the active file, and points their rows at the copies. It
// drops those that prove damaged.
func (s *Store) move(chunks []placedChunk) error {
	var (
		copies    []keyedChunk // of the good ones
		good, bad []placedChunk
	)
	r := chunkReader{s: s, alloc: func(n int) []byte { return make([]byte, n) }}
	defer r.close()
	for _, c := range chunks {
		chunk, err := r.read(c.parsedKey, source{at: c.at})
		if err != nil {
			return err
		}
		s.upkeep.bytesLeft -= int64(c.at.bytes)
		if chunk == nil {
			bad = append(bad, c)
			continue
		}
		copies = append(copies, keyedChunk{c.chunkKey(), chunk})
		good = append(good, c)
	}
	if err := s.recordDamage(bad); err != nil {
		return err
	}
	places, done, err := s.appendChunks(copies)
	if err != nil {
		return err
	}
	defer done()
	return s.update(0, func(b *batch) error {
		for i, c := range good {
			h := loadHolding(b, c.key, c.holding)
			if at, ok := h.locate(b, c.index); ok && at == c.at {
				b.setInBulk(h, c.index, places[i])
				b.saveHolding(h)
			} else {
				b.queueErase(places[i]) // the chunk was replaced or deleted meanwhile
			}
		}
		return nil
	})
}
