package disk

const (
	// pagesPerTrim bounds how long commits wait.
	pagesPerTrim = 16 << 10
	// Free pages are given back once they come to one part in trimShare
	// of the room. Until then they stay, as writing is cheaper where blocks exist.
	trimShare = 16
)

// A trimmer punches holes where the main file has free pages. Unlike compaction it
// needs no room, so it is what empties a disk that small objects have filled. Its
// fields are guarded by the commit lock.
type trimmer struct {
	from uint64 // the next page; zero between passes
	// unfreeable is what the last pass left, as a file system with large blocks cannot
	// free every page. Only what comes on top of that is worth another pass.
	unfreeable int64
}

// trimmableBytes returns how much of the main file's blocks holds no row.
func (s *Store) trimmableBytes() int64 { return max(0, allocatedAt(s.path(mainName))-s.liveBytes()) }

// trimMain advances a pass, or begins one if that is worth it.
// The caller holds the commit lock.
func (s *Store) trimMain() (err error) {
	t := &s.commits.trimmer
	if t.from == 0 {
		trimmable := s.trimmableBytes()
		t.unfreeable = min(t.unfreeable, trimmable)
		threshold := max(s.room(), s.cappedByQuota(headroomBytes)) / trimShare
		if trimmable-t.unfreeable <= threshold {
			return nil
		}
	}
	t.from, err = s.main.Trim(t.from, pagesPerTrim, s.punch)
	if t.from == 0 {
		t.unfreeable = s.trimmableBytes()
	}
	return err
}

// trimSome is trimMain as a job of upkeep.
func (s *Store) trimSome() (more bool, err error) {
	err = s.betweenCommits(func() error {
		err := s.trimMain()
		more = s.commits.trimmer.from != 0
		return err
	})
	return more, err
}
