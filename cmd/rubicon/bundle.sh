#!/usr/bin/env bash
# Puts beside a binary what an archive holds: the manual, the files that it links to, and third-party notices.
#
#   [GOOS=OS] cmd/rubicon/bundle.sh DIR
set -euo pipefail
shopt -s nullglob nocaseglob

dir=$(cd "$1" && pwd)
cd "$(dirname "$0")/../.."

cp -R README.md docs "$dir/"
grep -oh '](\.\./[^)#]*' docs/*.md | sed 's|^](\.\./||' | sort -u | while read -r linked; do
	mkdir -p "$dir/$(dirname "$linked")"
	cp -R "$linked" "$dir/$(dirname "$linked")/"
done

# notice NAME DIR prints the licence and notice files of one dependency.
notice() {
	local files=("$2"/{licen[cs]e,copying,notice,patent[s]}*)
	if ((${#files[@]} == 0)); then
		echo "$0: $1 has no licence file" >&2
		return 1
	fi
	printf '\n======== %s ========\n\n' "$1"
	cat "${files[@]}"
}

{
	echo "rubicon contains the software below. The source of each Go module, unmodified, can be had with"
	echo "'go mod download PATH@VERSION'. These terms cover that software, and not Rubicon's own code."
	notice "Go $(go env GOVERSION)" "$(go env GOROOT)"
	go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}} {{.Dir}}{{end}}{{end}}' ./cmd/rubicon |
		sort -u | while read -r module source; do notice "$module" "$source"; done
} >"$dir/THIRD-PARTY-NOTICES.txt"
