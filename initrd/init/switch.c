// Frees the initramfs and makes the mounted root the root.
#include <ftw.h>
#include <stdio.h>
#include <sys/mount.h>
#include <unistd.h>

#include "init.h"

static int delete(const char *path, const struct stat *status, int kind, struct FTW *place) {
  (void)status, (void)kind, (void)place;
  remove(path);
  return 0;
}

void remove_tree(const char *path) { nftw(path, delete, 32, FTW_DEPTH | FTW_MOUNT | FTW_PHYS); }

void switch_root(const char *target) {
  static const char *const kept[] = {"/dev", "/proc", "/sys", "/run"};
  for (size_t i = 0; i < sizeof kept / sizeof *kept; i++) {
    char path[128];
    snprintf(path, sizeof path, "%s%s", target, kept[i]);
    if (mount(kept[i], path, NULL, MS_MOVE, NULL) < 0) umount2(kept[i], MNT_DETACH);
  }
  remove_tree("/");
  if (chdir(target) < 0 || mount(".", "/", NULL, MS_MOVE, NULL) < 0 || chroot(".") < 0 || chdir("/") < 0) say("cannot switch to the root: %m");
}
