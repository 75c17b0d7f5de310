// Reads what is on a block device, and its entry in the partition table.
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "init.h"

void device_path(char *out, size_t room, const char *name) {
  snprintf(out, room, "/dev/%.100s", name);
  for (char *mark = out; (mark = strchr(mark, '!'));) *mark = '/';
}

static int open_device(const char *name) {
  char path[128];
  device_path(path, sizeof path, name);
  return open(path, O_RDONLY | O_CLOEXEC);
}

unsigned find_disk(const char *name, char disk[PATH_MAX]) {
  char text[128];
  unsigned number = atoi(read_line(text, sizeof text, "/sys/class/block/%s/partition", name));
  snprintf(text, sizeof text, "/sys/class/block/%.63s%s", name, number ? "/.." : "");
  if (!realpath(text, disk)) strcpy(disk, "/");
  return number;
}

static bool is_in_partition(const char *disk, off_t place) {
  char text[PATH_MAX + 16];
  glob_t found;
  bool is_inside = false;
  snprintf(text, sizeof text, "%s/*/start", disk);
  if (glob(text, 0, NULL, &found) != 0) return false;
  for (char **path = found.gl_pathv; *path; path++) {
    off_t start = atoll(read_line(text, sizeof text, "%s", *path));
    *strrchr(*path, '/') = 0;
    is_inside |= place / 512 >= start && place / 512 < start + atoll(read_line(text, sizeof text, "%s/size", *path));
  }
  globfree(&found);
  return is_inside;
}

// A mark at the disk's end may be that of its last partition.
static const char *raid_of_disk(int fd, const char *disk) {
  off_t place;
  const char *type = find_raid(fd, &place);
  return type && !is_in_partition(disk, place) ? type : NULL;
}

static void read_entry(int fd, const char *disk, unsigned number, struct volume *out) {
  char text[32];
  uint64_t sector = atoi(read_line(text, sizeof text, "%s/queue/logical_block_size", disk));
  unsigned char header[512] = {0}, entry[128];
  if (pread(fd, header, sizeof header, sector) > 0 && !memcmp(header, "EFI PART", 8)) {
    if (pread(fd, entry, sizeof entry, little(header + 72, 8) * sector + (number - 1) * little(header + 84, 4)) == sizeof entry) {
      format_uuid(out->partuuid, entry + 16, true);
      from_utf16(out->partlabel, sizeof out->partlabel, entry + 56, 36);
    }
  } else if (pread(fd, header, sizeof header, 0) > 0) {
    sprintf(out->partuuid, "%08x-%02x", (unsigned)little(header + 440, 4), number);
  }
}

// Half of a mirror looks like the file system that it holds, and so do the partitions on it. To mount one would part it
// from the other half, so it gets no id.
bool probe(const char *name, struct volume *out) {
  char disk[PATH_MAX];
  off_t place;
  *out = (struct volume){0};
  snprintf(out->name, sizeof out->name, "%.63s", name);
  unsigned number = find_disk(name, disk);
  int fd = open_device(name), whole = open_device(strrchr(disk, '/') + 1);
  const char *raid = raid_of_disk(whole, disk) ?: number ? find_raid(fd, &place) : NULL;
  if (raid) strcpy(out->type, raid);
  bool is_read = raid || identify(fd, out);
  if (number) read_entry(whole, disk, number, out);
  close(fd);
  close(whole);
  return is_read;
}
