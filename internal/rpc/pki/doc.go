// Package pki is mutual TLS 1.3 with roles. An [Authority] issues a
// [Credential], whose certificate states an [Identity]: who its bearer is and
// what it may do. Nodes are known by name, never by address.
//
// Keys are Ed25519. A certificate's subject holds the cluster (O), the role (OU)
// and the name (CN), and each grant is a URI such as strew:write:photos.
//
// [Credential.ServerTLS] and [Credential.ClientTLS] configure the two ends of a
// connection. They do not check for revocation: the map lists each revoked [Serial], and
// nodes look there for every request. Package config keeps these types in files.
package pki
