// Tells the system that the root has no room to grow. That spares nearly every boot the tools that would find this out.
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "init.h"

// machine/base/storage.ts has the unit that looks for it.
#define MARK "/run/initramfs/root-fills-disk"
// For a LUKS header, the backup of the partition table, and alignment.
enum { SLACK = 32 << 20 };

static uint64_t bytes_in(const char *device, const char *attribute) {
  char text[32];
  return 512 * strtoull(read_line(text, sizeof text, "/sys/class/block/%s/%s", device, attribute), NULL, 10);
}

void note_if_full(const struct volume *root) {
  char pattern[128];
  glob_t below = {0};
  snprintf(pattern, sizeof pattern, "/sys/class/block/%s/slaves/*", root->name);
  const char *partition = glob(pattern, 0, NULL, &below) == 0 ? basename(*below.gl_pathv) : root->name;
  uint64_t start = bytes_in(partition, "start"), end = bytes_in(partition, start ? "../size" : "size");
  if (root->size && start + root->size + SLACK >= end) close(open(MARK, O_WRONLY | O_CREAT | O_CLOEXEC, 0644));
  globfree(&below);
}
