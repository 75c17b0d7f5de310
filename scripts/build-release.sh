#!/bin/sh
# build-release.sh COMMIT: builds that commit under .cache/releases, once, and prints its folder.
set -eu
cd "$(dirname "$0")/.."
commit=$(git rev-parse --verify --quiet "$1^{commit}") || {
  echo "error: this clone has no commit $1; a shallow one needs \`git fetch --unshallow\`" >&2
  exit 1
}
folder=$PWD/.cache/releases/$commit
if [ ! -e "$folder/.built" ]; then
  rm -rf "$folder"
  mkdir -p "$folder"
  git archive "$commit" | tar -x -C "$folder"
  # The same lock file gives the same modules, which take minutes to compile. Links fail across file systems.
  if [ -e node_modules/.installed ] && cmp -s package-lock.json "$folder/package-lock.json"; then
    cp -al node_modules "$folder" 2>/dev/null || cp -a node_modules "$folder"
    rm "$folder/node_modules/.installed"
    touch "$folder/node_modules/.installed"
  fi
  make -C "$folder" build >&2
  touch "$folder/.built"
fi
echo "$folder"
