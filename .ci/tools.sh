# shellcheck shell=bash
# Installs what .ci/run needs into $cache, pinned, and only what is missing.

: "${cache:?}"
schema_version=1.2.5
schemas=$cache/cisco-axl-$schema_version/node_modules/cisco-axl/schema

# Each is a command and the Debian package that has it. The race detector needs gcc.
debian_tools=(curl:curl gcc:build-essential npm:npm shellcheck:shellcheck xmllint:libxml2-utils)

# Each is a conda-forge package, its version, and its Go package.
go_tools=(
	"buf 1.66.0 github.com/bufbuild/buf/cmd/buf"
	"golangci-lint 2.12.2 github.com/golangci/golangci-lint/v2/cmd/golangci-lint"
	"grpcurl 1.9.3 github.com/fullstorydev/grpcurl/cmd/grpcurl"
)

install_debian_tools() {
	local tool missing=()
	for tool in "${debian_tools[@]}"; do
		command -v "${tool%:*}" >/dev/null || missing+=("${tool#*:}")
	done
	((${#missing[@]})) || return 0
	apt-get update -qq
	DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}"
}

# conda-forge's builds save minutes of compiling.
install_from_conda() {
	local tool name version specs=() complete=true
	for tool in "${go_tools[@]}"; do
		read -r name version _ <<<"$tool"
		specs+=("$name=$version")
		compgen -G "$cache/conda/conda-meta/$name-$version-*.json" >/dev/null || complete=false
	done
	if ! "$complete"; then
		command -v micromamba >/dev/null || return 1
		rm -rf "$cache/conda"
		micromamba create -q -y -p "$cache/conda" -c conda-forge "${specs[@]}" || return 1
	fi
	PATH=$cache/conda/bin:$PATH
}

install_from_source() {
	local tool name version package bin
	for tool in "${go_tools[@]}"; do
		read -r name version package <<<"$tool"
		bin=$cache/$name-$version
		[[ -x $bin/$name ]] || GOBIN=$bin go install "$package@v$version"
		PATH=$bin:$PATH
	done
}

# Cisco's schemas are not ours to commit. Nothing else in the package is used.
install_schemas() {
	local dir=${schemas%/node_modules/*}
	[[ ! -e $dir/installed ]] || return 0
	mkdir -p "$dir"
	npm install --prefix "$dir" --ignore-scripts --no-audit --no-fund --loglevel=error "cisco-axl@$schema_version"
	touch "$dir/installed"
}

install_tools() {
	mkdir -p "$cache"
	install_debian_tools
	install_from_conda || install_from_source
	install_schemas
}
