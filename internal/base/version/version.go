package version

import "runtime/debug"

// release is set by the linker, where a build has no repository to ask:
//
//	-ldflags "-X github.com/strew/strew/internal/base/version.release=v1.2.3"
var release string

// String returns the release, or else the module's version as Go recorded it.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
