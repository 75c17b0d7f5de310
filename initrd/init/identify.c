// Tells what a device or an image holds, by the names that blkid uses.
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "init.h"

enum { SECTOR = 512, HEAD = 0x11000 };

// Offsets from the start of the device. An id of `text_length` is stored as text, others as 16 bytes.
static const struct format {
  const char *type, *magic;
  unsigned magic_at, uuid_at, text_length, label_at, label_length;
} FORMATS[] = {
    {"crypto_LUKS", "LUKS\xba\xbe", 0, 168, 36, 24, 48},
    {"LVM2_member", "LVM2 001", 0x018, 0x020, 32, 0, 0},
    {"LVM2_member", "LVM2 001", 0x218, 0x220, 32, 0, 0},
    {"LVM2_member", "LVM2 001", 0x418, 0x420, 32, 0, 0},
    {"LVM2_member", "LVM2 001", 0x618, 0x620, 32, 0, 0},
    {"xfs", "XFSB", 0, 32, 0, 108, 12},
    // Before ext4, whose two bytes may be any other format's by chance.
    {"f2fs", "\x10\x20\xf5\xf2", 0x400, 0x46c, 0, 0x47c, 0},
    {"btrfs", "_BHRfS_M", 0x10040, 0x10020, 0, 0x1012b, 256},
    {"swap", "SWAPSPACE2", 0xff6, 0x40c, 0, 0x41c, 16},
    {"ext4", "\x53\xef", 0x438, 0x468, 0, 0x478, 16},
};

uint64_t little(const unsigned char *bytes, int count) {
  uint64_t value = 0;
  while (count--) value = value << 8 | bytes[count];
  return value;
}

void format_uuid(char *out, const unsigned char *bytes, bool is_gpt) {
  static const int swapped[] = {3, 2, 1, 0, 5, 4, 7, 6};
  for (int i = 0; i < 16; i++) out += sprintf(out, i == 4 || i == 6 || i == 8 || i == 10 ? "-%02x" : "%02x", bytes[is_gpt && i < 8 ? swapped[i] : i]);
}

void from_utf16(char *out, size_t room, const unsigned char *in, int units) {
  for (char *end = out + room - 4; units-- > 0 && little(in, 2) && out < end; in += 2) {
    unsigned code = little(in, 2);
    if (code >> 10 == 0x36 && units-- > 0) code = 0x10000 + ((code & 1023) << 10 | (little(in += 2, 2) & 1023));
    int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    *out++ = more ? 0xff80 >> more | code >> 6 * more : code;
    while (more--) *out++ = 0x80 | (code >> 6 * more & 63);
  }
  *out = 0;
}

const char *find_raid(int fd, off_t *place) {
  static const char MD[] = "linux_raid_member", MD_MAGIC[] = "\xfc\x4e\x2b\xa9";
  off_t size = lseek(fd, 0, SEEK_END) / SECTOR * SECTOR;
  const struct {
    const char *type, *magic;
    off_t at;
  } marks[] = {
      // md's formats 0.90, in both byte orders, 1.0, 1.1 and 1.2.
      {MD, MD_MAGIC, (size & ~0xffff) - 0x10000},
      {MD, "\xa9\x2b\x4e\xfc", (size & ~0xffff) - 0x10000},
      {MD, MD_MAGIC, (size & ~0xfff) - 0x2000},
      {MD, MD_MAGIC, 0},
      {MD, MD_MAGIC, 0x1000},
      {"isw_raid_member", "Intel Raid ISM Cfg Sig. ", size - 2 * SECTOR},
      {"ddf_raid_member", "\xde\x11\xde\x11", size - SECTOR},
  };
  for (size_t i = 0; i < sizeof marks / sizeof *marks; i++) {
    char bytes[32];
    *place = marks[i].at;
    if (pread(fd, bytes, sizeof bytes, *place) == sizeof bytes && !memcmp(bytes, marks[i].magic, strlen(marks[i].magic))) return marks[i].type;
  }
  return NULL;
}

// The three share a superblock, and differ in their features.
static const char *ext_type(const unsigned char *super) {
  enum { HAS_JOURNAL = 0x4, IS_JOURNAL = 0x8, OLD_INCOMPATIBLE = 0x16, OLD_READ_ONLY = 0x7 };
  uint64_t compatible = little(super + 0x5c, 4), incompatible = little(super + 0x60, 4), read_only = little(super + 0x64, 4);
  if (incompatible & IS_JOURNAL) return "jbd";
  if (incompatible & ~OLD_INCOMPATIBLE || read_only & ~OLD_READ_ONLY) return "ext4";
  return compatible & HAS_JOURNAL ? "ext3" : "ext2";
}

static uint64_t ext_size(const unsigned char *super) {
  enum { IS_64_BIT = 0x80 };
  uint64_t high = super[0x60] & IS_64_BIT ? little(super + 0x150, 4) : 0;
  return (high << 32 | little(super + 4, 4)) << (10 + (super[0x18] & 7));
}

bool identify(int fd, struct volume *out) {
  static unsigned char head[HEAD];
  memset(head, 0, sizeof head);
  if (pread(fd, head, sizeof head, 0) <= 0) return false;
  const struct format *format = FORMATS, *end = FORMATS + sizeof FORMATS / sizeof *FORMATS;
  while (format < end && memcmp(head + format->magic_at, format->magic, strlen(format->magic))) format++;
  if (format == end) return true;
  strcpy(out->type, strcmp(format->type, "ext4") ? format->type : ext_type(head + 0x400));
  if (after(out->type, "ext")) out->size = ext_size(head + 0x400);
  if (format->text_length) memcpy(out->uuid, head + format->uuid_at, format->text_length);
  else format_uuid(out->uuid, head + format->uuid_at, false);
  if (!strcmp(format->type, "f2fs")) from_utf16(out->label, sizeof out->label, head + format->label_at, 512);
  // LUKS1 has the cipher's name where LUKS2 has the label.
  else if (format != FORMATS || head[7] == 2) memcpy(out->label, head + format->label_at, format->label_length);
  return true;
}
