#!/bin/sh
# Unpacks one of the npm tarballs in scripts/pinned.txt into build/pinned/NAME, once, and prints that folder.
# They are not dependencies, because ropkg wants only files from them and none of their install scripts.
set -eu
cd "$(dirname "$0")/.."
folder=build/pinned/$1
line=$(grep "^$1 " scripts/pinned.txt)
if [ "$(cat "$folder/.pin" 2>/dev/null)" != "$line" ]; then
  # shellcheck disable=SC2086
  set -- $line
  rm -rf "$folder"
  mkdir -p "$folder"
  # Inside `npm install`, npm's own settings are in the environment.
  tarball=$folder/$(npm pack --loglevel=error --prefer-offline --no-global --no-dry-run --no-json --pack-destination "$folder" "$2")
  echo "$3  $tarball" | sha256sum --check --quiet >&2
  tar -xzf "$tarball" -C "$folder" --strip-components=1 --no-same-owner
  rm "$tarball"
  echo "$line" >"$folder/.pin"
fi
echo "$folder"
