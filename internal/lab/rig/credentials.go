package rig

import (
	"context"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// Credentials can issue credentials, and connect with them.
type Credentials interface {
	Issue(id pki.Identity) (pki.Credential, error)
	// ClientAs and PeersAs are those of [Live], with another credential than the admin's.
	ClientAs(ctx context.Context, name Party, credential pki.Credential) (*client.Client, error)
	PeersAs(ctx context.Context, name Party, credential pki.Credential) (*peers.Peers, error)
}
