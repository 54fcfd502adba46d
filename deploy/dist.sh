#!/usr/bin/env bash
# dist.sh BIN DIST OS/ARCH... is make dist. It writes an archive for each platform,
# a Debian package for each one of Linux, and their checksums. BIN has programs
# that run here, which give the version and the completions.
set -euo pipefail
bin=$1 dist=$2
shift 2
umask 022
export CGO_ENABLED=0 COPYFILE_DISABLE=1 # or the tar of macOS adds files of its own

version=$("$bin/strew" --version)
version=${version#strew }
if [[ ! $version =~ ^[A-Za-z0-9][A-Za-z0-9.+-]*$ ]]; then
	echo "the version '$version' cannot name a package; write it like v1.2.3" >&2
	exit 2
fi
# Debian's versions begin with a digit, and ~ sorts before a release as - does in Go's.
debian_version=$(sed -e 's/^v\([0-9]\)/\1/' -e 's/-/~/g' -e 's/^[^0-9]/0~&/' <<<"$version")

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/out"

# notices prints the licences of Go and of the modules that are linked in.
notices() {
	{
		echo "Go $(go env GOROOT)"
		go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}} {{.Dir}}{{end}}{{end}}' ./cmd/... | sort -u
	} | while read -r module dir; do
		find "$dir/" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) | sort | while read -r file; do
			printf '\n==== %s: %s\n\n' "$module" "${file##*/}"
			cat "$file"
		done
	done
}

# lay_out fills a folder that can be copied over a prefix such as /usr/local.
lay_out() {
	local tree=$1 doc=$1/share/doc/strew
	GOFLAGS="$(go env GOFLAGS) -trimpath" make --no-print-directory build BIN="$tree/bin" VERSION="$version" LINK="-s -w"
	deploy/completions.sh "$bin" "$tree/share"
	mkdir -p "$doc/deploy"
	cp -R README.md CONTRIBUTING.md LICENSE docs "$doc"
	cp -R deploy/alerts.yml deploy/systemd "$doc/deploy"
	notices >"$doc/NOTICES"
	chmod -R u=rwX,go=rX "$tree"
}

archive() {
	local name=$1 owner=(--uid 0 --gid 0)
	if [[ $(tar --version) == *GNU* ]]; then
		owner=(--owner 0 --group 0)
	fi
	tar -C "$work" "${owner[@]}" --numeric-owner -czf "$work/out/$name.tar.gz" "$name"
}

# debian_package uses up the tree.
debian_package() {
	local tree=$1 root=$work/debian-$GOARCH
	mkdir -p "$root/DEBIAN" "$root/etc/strew" "$root/lib/systemd/system"
	mv "$tree" "$root/usr"
	mv "$root/usr/share/zsh/site-functions" "$root/usr/share/zsh/vendor-completions"
	install -m 644 deploy/systemd/* "$root/lib/systemd/system"
	cp "$root/usr/share/doc/strew/LICENSE" "$root/usr/share/doc/strew/copyright"
	install -m 755 deploy/debian/{postinst,prerm,postrm} "$root/DEBIAN"
	sed -e "s/@VERSION@/$debian_version/" -e "s/@ARCH@/$GOARCH/" -e "s/@KIB@/$(du -sk "$root" | cut -f1)/" \
		deploy/debian/control >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$work/out/strew_${debian_version}_$GOARCH.deb"
}

for platform; do
	export GOOS=${platform%/*} GOARCH=${platform#*/}
	name=strew-$version-$GOOS-$GOARCH
	lay_out "$work/$name"
	archive "$name"
	if [[ $GOOS == linux ]] && command -v dpkg-deb >/dev/null; then
		debian_package "$work/$name"
	elif [[ $GOOS == linux ]]; then
		echo "no Debian package for $GOARCH: dpkg-deb is not installed" >&2
	fi
done

sum=(sha256sum)
command -v sha256sum >/dev/null || sum=(shasum -a 256)
(cd "$work/out" && "${sum[@]}" strew* >SHA256SUMS)
mkdir -p "$dist"
mv "$work"/out/* "$dist"
cat "$dist/SHA256SUMS"
