package pki

import (
	"crypto/x509"
	"testing"
	"time"
)

// FuzzIdentity covers what is read from a certificate and from a serial.
func FuzzIdentity(f *testing.F) {
	now := time.Now()
	ca, err := NewAuthority("c", now)
	if err != nil {
		f.Fatal(err)
	}
	credential, err := ca.Issue(Identity{Role: Client, Name: "app", Grants: []Grant{{"photos", Read | Write}, {AnyBucket, Read}}}, now)
	if err != nil {
		f.Fatal(err)
	}
	id, _ := credential.Identity()
	if signed, _ := ca.Signer(); !signed(id.Serial) || id.Serial.LongExpired(id.Expires) || !id.Serial.LongExpired(id.Expires.Add(clockAllowance+2*day)) {
		f.Fatalf("the serial %s does not show its issuer and its end", id.Serial)
	}
	f.Add(decodePEM(certificateBlock, credential.Certificate), string(id.Serial))
	f.Add([]byte{}, ca.Certificate+ca.Certificate+ca.Certificate)
	f.Fuzz(func(t *testing.T, der []byte, text string) {
		if all, _ := parseCAs(text); len(all) > maxAuthorities {
			t.Errorf("it trusts %d authorities", len(all))
		}
		Serial(text).LongExpired(now)
		if serial, err := ParseSerial(text); err == nil && !serial.wellFormed() {
			t.Errorf("%q became %q", text, serial)
		}
		leaf, _ := x509.ParseCertificate(der)
		if id, err := IdentityOf(leaf); err == nil && (len(id.Grants) > MaxGrants || id.Role == Node && id.May("photos", Read)) {
			t.Errorf("it accepted %+v", id)
		}
	})
}
