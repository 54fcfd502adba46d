// Package accesscmd has the commands that issue, list, revoke and renew credentials:
// [Credential] is `strew credential`, and [Renew] is `strew cluster renew`.
//
// They find the cluster's authority file, parse flags and print. Package config issues
// the certificates, and package access revokes and renews them on a running cluster.
package accesscmd
