#!/bin/sh
# Stops an npm install early, and plainly, if the addons could not be compiled.
if ! echo '#include <sqfs/super.h>' | "${CC:-cc}" -E - >/dev/null 2>&1; then
  echo 'error: ropkg needs a C compiler and libsquashfs' >&2
  echo '  hint: sudo apt-get install build-essential python3 libsquashfs-dev squashfs-tools-ng bubblewrap patchelf fuse3' >&2
  exit 1
fi
