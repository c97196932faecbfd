#!/bin/sh
# Writes the shell completions that archives and packages carry.
set -e
mkdir -p build/completions
# The release's own flags, so that the two builds share a cache.
CGO_ENABLED=0 go build -trimpath -o build/cnfgw ./cmd/cnfgw
for shell in bash fish zsh; do
	build/cnfgw completion "$shell" >"build/completions/cnfgw.$shell"
done
