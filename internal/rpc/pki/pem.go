package pki

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
)

const (
	certificateBlock = "CERTIFICATE"
	keyBlock         = "PRIVATE KEY"
)

func encodePEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

// decodePEM returns nil, which no parser accepts, unless text opens with a
// block of that kind.
func decodePEM(kind, text string) []byte {
	block, _ := pem.Decode([]byte(text))
	if block == nil || block.Type != kind {
		return nil
	}
	return block.Bytes
}

// unusable returns the error for damaged PEM. It takes fixed text, because a parser's own
// error may quote a key.
func unusable(cause string) error {
	return errkind.Invalid.Errorf("%s; copy the file again from where it was made", cause)
}

func parseCA(text string) (*x509.Certificate, error) {
	ca, err := x509.ParseCertificate(decodePEM(certificateBlock, text))
	if err != nil || !ca.IsCA || len(ca.Subject.Organization) != 1 {
		return nil, unusable("the authority's certificate is missing or damaged")
	}
	return ca, nil
}

// maxAuthorities allows for a CA and its successor, while one replaces the other.
const maxAuthorities = 2

// parseCAs reads the authorities that a credential trusts.
func parseCAs(text string) (all []*x509.Certificate, err error) {
	for {
		ca, err := parseCA(text)
		if err != nil {
			return nil, err
		}
		_, rest := pem.Decode([]byte(text))
		all = append(all, ca)
		text = strings.TrimSpace(string(rest))
		if text == "" {
			return all, nil
		}
		if len(all) == maxAuthorities {
			return nil, unusable("the credential trusts more than two authorities")
		}
	}
}

func parseKey(text string, of *x509.Certificate) (ed25519.PrivateKey, error) {
	parsed, err := x509.ParsePKCS8PrivateKey(decodePEM(keyBlock, text))
	key, ok := parsed.(ed25519.PrivateKey)
	if err != nil || !ok {
		return nil, unusable("the private key is missing or damaged")
	}
	if !key.Public().(ed25519.PublicKey).Equal(of.PublicKey) {
		return nil, unusable("the private key does not belong to the certificate")
	}
	return key, nil
}
