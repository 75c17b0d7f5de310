// Reads what is on a block device, and its entry in the partition table.
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "init.h"

// Offsets from the start of the device. An id of `text_length` is stored as text, others as 16 bytes.
static const struct format {
  const char *type, *magic;
  unsigned magic_at, uuid_at, text_length, label_at, label_length;
} FORMATS[] = {
    {"crypto_LUKS", "LUKS\xba\xbe", 0, 168, 36, 24, 48},
    {"LVM2_member", "LVM2 001", 0x218, 0x220, 32, 0, 0},
    {"xfs", "XFSB", 0, 32, 0, 108, 12},
    {"ext4", "\x53\xef", 0x438, 0x468, 0, 0x478, 16},
    {"btrfs", "_BHRfS_M", 0x10040, 0x10020, 0, 0x1012b, 256},
};

static uint64_t little(const unsigned char *bytes, int count) {
  uint64_t value = 0;
  while (count--) value = value << 8 | bytes[count];
  return value;
}

// GPT stores the first three groups little-endian.
static void format_uuid(char *out, const unsigned char *bytes, bool is_gpt) {
  static const int swapped[] = {3, 2, 1, 0, 5, 4, 7, 6};
  for (int i = 0; i < 16; i++) out += sprintf(out, i == 4 || i == 6 || i == 8 || i == 10 ? "-%02x" : "%02x", bytes[is_gpt && i < 8 ? swapped[i] : i]);
}

static void from_utf16(char *out, const unsigned char *in, int units) {
  for (unsigned unit; units-- && (unit = little(in, 2)); in += 2) {
    if (unit >= 0x800) *out++ = 0xe0 | unit >> 12;
    if (unit >= 0x80) *out++ = unit >= 0x800 ? 0x80 | (unit >> 6 & 63) : 0xc0 | unit >> 6;
    *out++ = unit >= 0x80 ? 0x80 | (unit & 63) : unit;
  }
}

// In /dev, a ! in the kernel's name is a /.
static int open_device(const char *name) {
  char path[128];
  snprintf(path, sizeof path, "/dev/%.100s", name);
  for (char *mark = path; (mark = strchr(mark, '!'));) *mark = '/';
  return open(path, O_RDONLY | O_CLOEXEC);
}

static void probe_partition(struct volume *out) {
  char text[4096], disk[4096];
  unsigned number = atoi(read_line(text, sizeof text, "/sys/class/block/%s/partition", out->name));
  snprintf(text, sizeof text, "/sys/class/block/%s/..", out->name);
  if (!number || !realpath(text, disk)) return;
  uint64_t sector = atoi(read_line(text, sizeof text, "%s/queue/logical_block_size", disk));
  unsigned char header[512] = {0}, entry[128];
  int fd = open_device(strrchr(disk, '/') + 1);
  if (pread(fd, header, sizeof header, sector) > 0 && !memcmp(header, "EFI PART", 8)) {
    if (pread(fd, entry, sizeof entry, little(header + 72, 8) * sector + (number - 1) * little(header + 84, 4)) == sizeof entry) {
      format_uuid(out->partuuid, entry + 16, true);
      from_utf16(out->partlabel, entry + 56, 36);
    }
  } else if (pread(fd, header, sizeof header, 0) > 0) {
    sprintf(out->partuuid, "%08x-%02x", (unsigned)little(header + 440, 4), number);
  }
  close(fd);
}

bool probe(const char *name, struct volume *out) {
  static unsigned char head[0x11000];
  *out = (struct volume){0};
  snprintf(out->name, sizeof out->name, "%.63s", name);
  memset(head, 0, sizeof head);
  int fd = open_device(name);
  ssize_t length = fd < 0 ? -1 : pread(fd, head, sizeof head, 0);
  if (fd >= 0) close(fd);
  if (length <= 0) return false;
  for (const struct format *each = FORMATS; each < FORMATS + sizeof FORMATS / sizeof *each && !*out->type; each++) {
    if (memcmp(head + each->magic_at, each->magic, strlen(each->magic))) continue;
    strcpy(out->type, each->type);
    if (each->text_length) memcpy(out->uuid, head + each->uuid_at, each->text_length);
    else format_uuid(out->uuid, head + each->uuid_at, false);
    // LUKS1 has the cipher's name where LUKS2 has the label.
    if (each != FORMATS || head[7] == 2) memcpy(out->label, head + each->label_at, each->label_length);
  }
  probe_partition(out);
  return true;
}
