#!/bin/sh
# npm runs this before `npm pack`, and in its clone of a git URL. It builds what the npm package holds.
set -eu
cd "$(dirname "$0")/.."
if [ "${npm_config_global:-}" = true ]; then
  # npm hands --global on to the install that it runs in its clone. That one then links the clone into the prefix, where
  # the package would be lost with the clone, and fetches no dependencies.
  link=${npm_config_global_prefix:-$(npm prefix --global)}/lib/node_modules/ropkg
  if [ -n "${_PACOTE_NO_PREPARE_:-}" ] && [ -L "$link" ] && [ "$(readlink -f "$link")" = "$(pwd -P)" ]; then
    rm "$link"
    mkdir "$link"
    exit 0
  fi
  unset npm_config_global npm_config_location
elif [ -x node_modules/.bin/tsx ] && [ ! -e node_modules/.installed ]; then
  touch node_modules/.installed
fi
# It installs no Debian packages here, but says which are missing.
sh scripts/check-system.sh
make --no-print-directory --old-file=deps npm-files >&2
