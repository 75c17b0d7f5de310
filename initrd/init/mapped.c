// Hands device-mapper's volumes over to udev. Its rules pass over a volume unless they have seen it being set up, and
// systemd would then wait for it in vain.
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "init.h"

static void hand_over(const char *folder) {
  char text[256], path[300], target[64];
  mkdir("/run/udev", 0755);
  mkdir("/run/udev/data", 0755);
  snprintf(path, sizeof path, "/run/udev/data/b%s", read_line(text, sizeof text, "%s/dev", folder));
  // The sticky bit keeps the record when udev's database is cleaned.
  int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, S_ISVTX | 0644);
  if (dprintf(fd, "E:DM_UDEV_PRIMARY_SOURCE_FLAG=1\nE:DM_UDEV_RULES_VSN=2\n") < 0) say("cannot write %s: %m", path);
  close(fd);
  // Without udev the tools have made a node here, which udev would not replace with its link.
  snprintf(path, sizeof path, "/dev/mapper/%s", read_line(text, sizeof text, "%s/dm/name", folder));
  snprintf(target, sizeof target, "..%s", strrchr(folder, '/'));
  if (unlink(path) == 0 && symlink(target, path) < 0) say("cannot make %s: %m", path);
}

// LVM's inner volumes, such as a thin pool's data, have a suffix after the 68 characters of their id. They stay hidden.
static bool is_inner(const char *folder) {
  char id[256];
  return after(read_line(id, sizeof id, "%s/dm/uuid", folder), "LVM-") && strlen(id) > 68;
}

void hand_over_mapped_volumes(void) {
  glob_t found;
  if (glob("/sys/block/dm-*", 0, NULL, &found) != 0) return;
  for (size_t i = 0; i < found.gl_pathc; i++)
    if (!is_inner(found.gl_pathv[i])) hand_over(found.gl_pathv[i]);
  globfree(&found);
}
