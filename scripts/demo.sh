#!/bin/sh
# Adds jq and ack from Debian, serves them on loopback, installs them into a second root and runs them from /ro.
# Everything happens in a scratch folder, which is deleted at the end. ROPKG names the program to show.
set -eu
ropkg=${ROPKG:-$(cd "$(dirname "$0")/.." && pwd)/bin/ropkg}
scratch=$(mktemp -d "${TMPDIR:-/tmp}/ropkg-demo.XXXXXX")
server=
trap '[ -z "$server" ] || { kill "$server"; wait "$server"; }; rm -rf "$scratch"' EXIT
trap 'exit 130' INT TERM
cd "$scratch"

show() {
  printf '\n$ ropkg %s\n' "$*"
  "$ropkg" "$@"
}

show --root source add --global jq ack

printf '\n$ ropkg --root source export --quiet --listen 127.0.0.1:0 &\n'
mkfifo ready
"$ropkg" --root source export --quiet --listen 127.0.0.1:0 >ready &
server=$!
read -r line <ready
echo "$line"

show --root target install --repo "${line##* }" --key "$("$ropkg" --root source key)" jq ack
echo '{"installing": "is only downloading"}' >demo.json
printf '\n$ eval "$(ropkg --root target env)"\n$ jq -r .installing demo.json\n'
(eval "$("$ropkg" --root target env sh)" && jq -r .installing demo.json)
show --root target run -p jq -- /ro/bin/jq -r .installing demo.json
show --root target run -p ack -- /ro/bin/ack --nofilter --nopager only demo.json
show --root target run -p coreutils -p jq -- readlink /ro/bin/jq
show --root target daemon stop
