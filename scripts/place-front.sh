#!/bin/sh
# Tells the front which Node the addons are built for. In a package that npm has installed, makes the front the command.
set -eu
node -p process.execPath >build/Release/node-command
[ -L bin/ropkg ] && exit
mkdir -p bin
ln -sf ../build/Release/ropkg bin/ropkg
ln -sf ../build/Release/ropkg scripts/npm-command
