package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/rpc/pki"
)

const (
	// MaxIssued bounds the unexpired certificates of one CA, so that all of them
	// can be revoked at once.
	MaxIssued = 4096

	// maxListed leaves room for a second CA and for the rounds that bring it in.
	maxListed = 3 * MaxIssued
)

// Issued is what an authority remembers of a certificate. It has no key.
type Issued struct {
	Name    string     `json:"name"`
	Role    pki.Role   `json:"role"`
	Grants  []string   `json:"grants,omitempty"`
	Serial  pki.Serial `json:"serial"`
	Expires time.Time  `json:"expires"`
	Round   int        `json:"round,omitempty"` // the authority's at the time
}

// Find returns the entry with this serial, or nil.
func (a *Authority) Find(serial pki.Serial) *Issued {
	if i := slices.IndexFunc(a.Issued, func(e Issued) bool { return e.Serial == serial }); i >= 0 {
		return &a.Issued[i]
	}
	return nil
}

// checkIssued refuses an entry that a revocation or a renewal would pass over.
func (a *Authority) checkIssued() error {
	for i, e := range a.Issued {
		if e.Name == "" || !slices.Contains([]pki.Role{pki.Node, pki.Client, pki.Admin}, e.Role) {
			return errkind.Invalid.Errorf(`entry %d of "issued" has the name %.80q and the role %.40q; it needs a name, and the role node, client or admin`, i+1, e.Name, e.Role)
		}
	}
	return nil
}

// issue makes a credential and adds it to the authority's list, which is saved first if
// the authority has a file. So every credential that is handed out can be revoked by its
// name.
func (a *Authority) issue(id pki.Identity, now time.Time) (credential pki.Credential, err error) {
	if path := a.path; path != "" {
		if err := UpdateAuthority(path, func(latest *Authority) error {
			credential, err = latest.issue(id, now)
			*a = *latest
			a.path = path
			return err
		}); err != nil {
			return pki.Credential{}, err
		}
		return credential, nil
	}
	if err := a.makeRoom(now); err != nil {
		return pki.Credential{}, err
	}
	if credential, err = a.CA.Issue(id, now); err != nil {
		return pki.Credential{}, err
	}
	if id, err = credential.Identity(); err != nil {
		return pki.Credential{}, err
	}
	entry := Issued{Name: id.Name, Role: id.Role, Serial: id.Serial, Expires: id.Expires, Round: a.Round}
	for _, g := range id.Grants {
		entry.Grants = append(entry.Grants, g.String())
	}
	a.Issued = append(a.Issued, entry)
	return credential, nil
}

// makeRoom drops what has expired, and returns an error if the list is still full.
func (a *Authority) makeRoom(now time.Time) error {
	a.Issued = slices.DeleteFunc(a.Issued, func(e Issued) bool { return e.Serial.LongExpired(now) })
	signed, err := a.CA.Signer()
	if err != nil {
		return err
	}
	own := 0
	for _, e := range a.Issued {
		if signed(e.Serial) {
			own++
		}
	}
	if len(a.Issued) >= maxListed || own >= MaxIssued && a.Renewal == nil {
		return errkind.Invalid.Errorf("the authority has issued %d certificates that have not expired, which is the most; start afresh with strew cluster renew --ca", own)
	}
	return nil
}

// UpdateAuthority locks an authority's file, calls edit, and saves the result. If edit
// fails, the file stays as it was, and whatever edit has issued must be thrown away.
func UpdateAuthority(path string, edit func(*Authority) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target // replace the target, not the link
	}
	// A file that cannot be locked is most often one that cannot be read, and
	// loading says that better.
	held, lockErr := lockCurrent(path)
	if lockErr == nil {
		defer held.Close() //nolint:errcheck // it was only locked
	}
	a, err := load(path, new(Authority))
	if err != nil {
		return err
	}
	if lockErr != nil {
		return fmt.Errorf("cannot lock %q: %w", path, errkind.WithoutPath(lockErr))
	}
	if err := edit(a); err != nil {
		return err
	}
	return a.Replace(path)
}

// lockCurrent locks the file at path. If that file was replaced during the wait for the
// lock, it locks the new one instead.
func lockCurrent(path string) (*os.File, error) {
	for {
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		var held, current os.FileInfo
		if err = lock(f); err == nil {
			held, err = f.Stat()
		}
		if err == nil {
			current, err = os.Stat(path)
		}
		if err == nil && os.SameFile(held, current) {
			return f, nil
		}
		_ = f.Close() // it was only read
		if err != nil {
			return nil, err
		}
	}
}
