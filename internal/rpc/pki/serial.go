package pki

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/strew/strew/internal/base/errkind"
)

// A Serial tells one certificate from all others. It is 32 digits of lower-case
// hex: 18 random ones, 8 that stand for the issuer's key, and 6 for the day of
// expiry. So a list of revoked serials can be pruned without their certificates.
type Serial string

const (
	issuerAt     = 18
	expiryAt     = 26
	serialDigits = 32

	// clockAllowance is how far clocks may differ before pruning revives a certificate.
	clockAllowance = 30 * day
)

func newSerial(issuer ed25519.PublicKey, expires time.Time) *big.Int {
	var random [issuerAt / 2]byte
	rand.Read(random[:])
	random[0] = random[0]&0x3f | 0x40 // the number keeps its length, and is positive in DER
	days := max(expires.Unix(), 0) / int64(day/time.Second)
	serial, _ := new(big.Int).SetString(fmt.Sprintf("%x%s%06x", random, issuerTag(issuer), days), 16)
	return serial
}

func issuerTag(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	return hex.EncodeToString(sum[:(expiryAt-issuerAt)/2])
}

// ParseSerial reads a serial as strew or OpenSSL prints it.
func ParseSerial(text string) (Serial, error) {
	s := Serial(strings.ToLower(strings.ReplaceAll(text, ":", "")))
	if !s.wellFormed() {
		return "", errkind.Invalid.Errorf("%.80q is not a serial; give the %d hex digits that strew credential ls shows", text, serialDigits)
	}
	return s, nil
}

func (s Serial) wellFormed() bool {
	return len(s) == serialDigits && strings.Trim(string(s), "0123456789abcdef") == ""
}

// LongExpired reports whether the certificate ended so long ago that every node
// refuses it, whatever its clock.
func (s Serial) LongExpired(now time.Time) bool {
	if !s.wellFormed() {
		return false
	}
	days, _ := strconv.ParseInt(string(s[expiryAt:]), 16, 64)
	return now.Add(-clockAllowance).Unix() > (days+1)*int64(day/time.Second)
}

// Signer returns a test of whether a serial is of this authority's own key, and
// not of one that it replaces or is replaced by.
func (a *Authority) Signer() (signed func(Serial) bool, err error) {
	_, key, err := a.parse()
	if err != nil {
		return nil, err
	}
	tag := issuerTag(key.Public().(ed25519.PublicKey))
	return func(s Serial) bool { return s.wellFormed() && string(s[issuerAt:expiryAt]) == tag }, nil
}

// Distrusts reports whether a serial is of none of the authorities that the
// credential trusts.
func (c Credential) Distrusts(s Serial) bool {
	p, err := c.parse()
	return err == nil && s.wellFormed() && !slices.Contains(p.issuers, string(s[issuerAt:expiryAt]))
}
