#!/bin/sh
# version.sh prints the checkout's version: v1.2.3 at a tag, and v1.2.3+4.gabcdef0
# four commits later. Without a repository it prints nothing.
test -e .git && commit=$(git rev-parse --short HEAD 2>/dev/null) || exit 0

if tag=$(git describe --tags --abbrev=0 --match 'v[0-9]*' 2>/dev/null); then
	commits=$(git rev-list --count "$tag..HEAD")
else
	tag=v0.0.0 commits=$(git rev-list --count HEAD)
fi
dirty=$(git diff --quiet HEAD -- || echo .dirty)
if [ "$commits$dirty" = 0 ]; then
	echo "$tag"
else
	echo "$tag+$commits.g$commit$dirty"
fi
