#!/bin/sh
# completions.sh BIN SHARE writes the shell completions of the programs in BIN
# to where the shells look for them under SHARE.
set -eu
bin=$1 share=$2

mkdir -p "$share/bash-completion/completions" "$share/zsh/site-functions" "$share/fish/vendor_completions.d"
for program in strew strew-node strew-s3; do
	"$bin/$program" completion bash >"$share/bash-completion/completions/$program"
	"$bin/$program" completion zsh >"$share/zsh/site-functions/_$program"
	"$bin/$program" completion fish >"$share/fish/vendor_completions.d/$program.fish"
done
