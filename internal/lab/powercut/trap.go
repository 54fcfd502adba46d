package powercut

// A Step is a moment in a process's work on its disk at which something is not synced.
type Step string

// The steps. The process has begun each sync that is named, and it has not finished.
const (
	AnyStep    Step = ""            // in a Trap, matches all
	Open       Step = "open"        // bbolt has opened a file, or written the first pages of a new one
	Append     Step = "append"      // a commit that does not sync is written
	DataSync   Step = "data-sync"   // a commit's pages are written, but not its meta page
	MetaSync   Step = "meta-sync"   // its pages are synced, and its meta page is written
	FileSync   Step = "file-sync"   // of a file, outside any commit
	DirSync    Step = "dir-sync"    // of a directory
	RenameSync Step = "rename-sync" // of a directory in which a file has been renamed
)

// A Trap stops a process at a step.
type Trap struct {
	// It lets Skip steps of any kind pass, counting from the next one of the kind From.
	From Step
	Skip int
	// Sprung is called as the process stops. It must not block, nor use the Cache.
	Sprung func(at Step)
}

// springs counts a step, and reports whether it is the one to stop at.
func (t *Trap) springs(s Step) bool {
	if t.From != AnyStep && t.From != s {
		return false
	}
	t.From = AnyStep
	t.Skip--
	return t.Skip < 0
}
