#!/bin/sh
# pin-release.sh COMMIT: builds that commit, and has it write the fixtures in test/releases/<commit>.
set -eu
cd "$(dirname "$0")/.."
[ -n "${1:-}" ] || { echo 'error: name the commit: make pin-release COMMIT=...' >&2; exit 2; }
folder=$(sh scripts/build-release.sh "$1")
node_modules/.bin/tsx test/support/release/pin.ts "$folder" "$(git rev-parse --short=7 "$1^{commit}")"
