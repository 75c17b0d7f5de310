#!/bin/sh
# Stops a build early, and plainly, if the addons could not be compiled.
if ! printf '#include <%s.h>\n' sqfs/super lzma bzlib zlib | "${CC:-cc}" -E - >/dev/null 2>&1; then
  echo 'error: ropkg needs a C compiler, libsquashfs, liblzma, libbz2 and zlib' >&2
  echo '  hint: sudo apt-get install build-essential python3 libsquashfs-dev liblzma-dev libbz2-dev zlib1g-dev bubblewrap fuse3' >&2
  exit 1
fi
