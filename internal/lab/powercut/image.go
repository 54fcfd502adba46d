package powercut

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

const (
	sectorBytes = 512
	pageBytes   = boltfile.PageBytes
)

// A page never changes once it is in an image, so images share those that they agree on.
type page [pageBytes]byte

var zeros page

// An image is the contents of a file at some moment. Beyond its size, it has zeros.
type image struct {
	size  int64
	pages []*page
}

func (im image) page(i int) *page {
	if i < len(im.pages) {
		return im.pages[i]
	}
	return &zeros
}

// readImage reads a file through a buffer of whole pages, and shares what it can with an earlier image.
func readImage(path string, earlier image, buffer []byte) (im image, err error) {
	f, err := os.Open(path)
	if err != nil {
		return image{}, err
	}
	defer f.Close() //nolint:errcheck // it is only read
	im.pages = make([]*page, 0, len(earlier.pages))
	for {
		n, err := f.ReadAt(buffer, im.size)
		im.size += int64(n)
		read := buffer[:(n+pageBytes-1)/pageBytes*pageBytes]
		clear(read[n:])
		for data := range slices.Chunk(read, pageBytes) {
			im.pages = append(im.pages, pageOf(data, earlier.page(len(im.pages))))
		}
		if errors.Is(err, io.EOF) {
			return im, nil
		} else if err != nil {
			return image{}, err
		}
	}
}

// pageOf returns a page with these bytes, which is the likely one if that has them.
func pageOf(data []byte, likely *page) *page {
	if bytes.Equal(data, likely[:]) {
		return likely
	}
	return (*page)(bytes.Clone(data))
}

// withStart returns the image with other bytes in its first pages.
func (im image) withStart(start []byte, earlier image) image {
	im.pages = slices.Clone(im.pages)
	for i := range min(len(im.pages), len(start)/pageBytes) {
		im.pages[i] = pageOf(start[i*pageBytes:][:pageBytes], earlier.page(i))
	}
	return im
}

// tear takes a random part of a file, whose contents are now, back to the image synced.
func tear(path string, synced, now image, rng *rand.Rand) (err error) {
	var unsynced []int64 // the offsets of the sectors that differ
	for i := range max(len(synced.pages), len(now.pages)) {
		before, after := synced.page(i), now.page(i)
		for at := 0; before != after && at < pageBytes; at += sectorBytes {
			if !bytes.Equal(before[at:at+sectorBytes], after[at:at+sectorBytes]) {
				unsynced = append(unsynced, int64(i*pageBytes+at))
			}
		}
	}
	if len(unsynced) == 0 && synced.size == now.size {
		return nil
	}
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	lost, size := drawLoss(rng, unsynced, synced.size, now.size)
	for _, offset := range lost {
		sector := synced.page(int(offset / pageBytes))[offset%pageBytes:][:sectorBytes]
		if _, err := f.WriteAt(sector, offset); err != nil {
			return err
		}
	}
	return f.Truncate(size)
}

// drawLoss draws which of a file's unsynced sectors are lost, and the size that it is left with.
func drawLoss(rng *rand.Rand, unsynced []int64, syncedSize, presentSize int64) (lost []int64, size int64) {
	low, high := min(syncedSize, presentSize), max(syncedSize, presentSize)
	between := max(low, (low+rng.Int64N(high-low+1))/sectorBytes*sectorBytes)
	size = []int64{syncedSize, between, presentSize, presentSize}[rng.IntN(4)]
	split := rng.IntN(len(unsynced) + 1)
	switch rng.IntN(8) {
	case 0:
		return nil, presentSize
	case 1, 2:
		return unsynced, syncedSize
	case 3: // the disk wrote in order
		return unsynced[split:], size
	case 4: // it wrote backwards, so that a meta page came last
		return unsynced[:split], size
	case 5:
		return unsynced[split:min(split+1, len(unsynced))], size
	case 6:
		return drawBlocks(rng, unsynced, pageBytes), size
	default:
		return drawBlocks(rng, unsynced, sectorBytes), size
	}
}

// drawBlocks returns the sectors of a random share of the blocks of some size.
func drawBlocks(rng *rand.Rand, sectors []int64, blockBytes int64) (drawn []int64) {
	share := rng.Float64()
	block, isDrawn := int64(-1), false
	for _, offset := range sectors {
		if offset/blockBytes != block {
			block = offset / blockBytes
			isDrawn = rng.Float64() < share
		}
		if isDrawn {
			drawn = append(drawn, offset)
		}
	}
	return drawn
}
