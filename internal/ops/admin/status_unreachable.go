package admin

import (
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// explainNoReport says why a node sent no report and what to do about it,
// or returns "" if the error does not tell.
func explainNoReport(node cluster.NodeName, err error) string {
	const renew = "Run strew cluster renew, and restart the node with the file that it writes"
	invalid, ok := errors.AsType[x509.CertificateInvalidError](err)
	switch {
	case ok && invalid.Reason == x509.Expired, wire.IsExpired(err):
		return fmt.Sprintf("The certificate of %s has expired, or a clock is wrong. %s.", node, renew)
	case peers.RefusedByTLS(err):
		return fmt.Sprintf("%s and this config do not accept each other's certificate (%v). %s.", node, err, renew)
	}
	return ""
}
