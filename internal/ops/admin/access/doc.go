// Package access revokes credentials, and renews a cluster's certificates and gossip
// key while it serves.
//
// [Revoke] adds certificates to the map's list of revoked ones (revoke.go).
//
// A renewal goes through the stages of [config.Stage], and the operator restarts the
// nodes in between. Each call of [Renewal.Step] (renew.go) does this:
//
//  1. It asks which certificate each node runs with.
//  2. It begins a renewal, or advances by one stage if every node runs its current file
//     and no client has yet to get a new credential. The last stage ends by revoking the
//     nodes' replaced certificates.
//  3. It issues a file for each node that lacks a current one, and renews the admin's
//     own certificate when that is due.
//  4. It saves the authority, then the nodes' files, and last the admin's config.
//
// Invariants: the authority lists every certificate that is in any file, so a step can be
// repeated after any interruption. No admin can revoke the credential that it is using,
// so one admin is always left.
package access
