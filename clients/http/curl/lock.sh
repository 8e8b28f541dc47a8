#!/bin/sh
# Takes a lock, renews it and releases it, with curl and jq.
#
#   ./lock.sh NAME [WAIT]
#
# RUBICON_URL is the node, and RUBICON_AUTH your secret if it needs one.
set -eu

name=${1:?usage: lock.sh NAME [WAIT]}
wait=${2:-0}

# call ROUTE posts its standard input. The secret goes through a descriptor, since others can read a command line.
call() {
	answer=$(curl -sS --fail-with-body -H @/dev/fd/3 --data-binary @- "${RUBICON_URL:-http://127.0.0.1:7400}/v1/locks/$1" 3<<-HEADER
		Authorization: Bearer ${RUBICON_AUTH:-}
	HEADER
	) || { printf '%s\n' "$answer" >&2; return 1; }
	printf '%s\n' "$answer"
}

grant=$(jq -n --arg name "$name" --arg wait "$wait" '{name: $name, wait: $wait, ttl: "30s", owner: "lock.sh"}' | call acquire)
hold=$(printf '%s' "$grant" | jq '{name, token}')
trap 'printf %s "$hold" | call release' EXIT

# After a wait, only a renewal says for how long the lock is yours: 30 s from when it was sent.
printf '%s' "$hold" | call renew >/dev/null
echo "working with token $(printf '%s' "$hold" | jq .token)"
