#!/bin/sh
# Bundles the sources, before `npm pack` and when npm installs from git.
set -eu
# For `npm install --global git+...`, npm passes --global on to its install in the clone, which so gets no dependencies.
[ -x node_modules/.bin/tsx ] || npm ci --global=false --location=project --prefix "$PWD" --include=dev --ignore-scripts
node_modules/.bin/tsx scripts/bundle.ts
