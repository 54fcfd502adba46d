// Package session connects a command to the cluster that its flags name.
//
// [AddFlags] declares --config and --bucket, and [ConfigPath] decides which config file
// is meant. [Client] opens the public API with it, and [Peers] the internal one.
package session
