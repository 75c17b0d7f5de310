/** What ropkg-base has, and a disk needs, to look after its file systems. */
const UNITS = 'out/lib/systemd/system';

export const STORAGE_PACKAGES: readonly string[] = ['e2fsprogs'];

export const STORAGE_FILES: Record<string, string> = {
  // Without this, systemd would try to unmount /ro at shutdown, and with it itself.
  [`${UNITS}/ro.mount.d/ropkg.conf`]: '[Unit]\nDefaultDependencies=no\n',
};
