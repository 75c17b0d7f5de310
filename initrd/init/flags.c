// Turns `ro`, `rw` and rootflags= into the arguments of mount(2).
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>

#include "init.h"

enum { NO_SYMLINKS = 256 };

// The options of mount(8) that are the kernel's own, with the option that undoes each.
static const struct {
  const char *set, *clear;
  unsigned long flag;
} FLAGS[] = {
    {"ro", "rw", MS_RDONLY},
    {"nosuid", "suid", MS_NOSUID},
    {"nodev", "dev", MS_NODEV},
    {"noexec", "exec", MS_NOEXEC},
    {"sync", "async", MS_SYNCHRONOUS},
    {"dirsync", "", MS_DIRSYNC},
    {"nosymfollow", "symfollow", NO_SYMLINKS},
    {"noatime", "atime", MS_NOATIME},
    {"nodiratime", "diratime", MS_NODIRATIME},
    {"relatime", "norelatime", MS_RELATIME},
    {"strictatime", "nostrictatime", MS_STRICTATIME},
    {"lazytime", "nolazytime", MS_LAZYTIME},
    {"iversion", "noiversion", MS_I_VERSION},
    {"silent", "loud", MS_SILENT},
    // These mean something only in fstab.
    {"auto", "noauto", 0},
    {"defaults", "nofail", 0},
    {"nouser", "_netdev", 0},
};

unsigned long root_flags(char *data, size_t room) {
  unsigned long flags = wants_writable_root() ? 0 : MS_RDONLY;
  char *options = strdup(parameter("rootflags") ?: "");
  size_t used = 0;
  *data = 0;
  for (char *rest = options, *option; used < room && (option = strsep(&rest, ","));) {
    if (!*option || after(option, "x-") || after(option, "X-") || after(option, "comment=")) continue;
    size_t i = 0, count = sizeof FLAGS / sizeof *FLAGS;
    while (i < count && strcmp(FLAGS[i].set, option) && strcmp(FLAGS[i].clear, option)) i++;
    if (i == count) used += snprintf(data + used, room - used, "%s%s", used ? "," : "", option);
    else flags = strcmp(FLAGS[i].set, option) ? flags & ~FLAGS[i].flag : flags | FLAGS[i].flag;
  }
  free(options);
  return flags;
}
