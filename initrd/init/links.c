// The names that udev gives a disk in /dev/disk/by-id and by-path, worked out from sysfs.
#include <ctype.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/hdreg.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "init.h"

enum { ROOM = 256, SPARE_TEXTS = 8 };

static struct links *links;
static char suffix[16];

static void add(const char *format, ...) __attribute__((format(printf, 1, 2)));
static void add(const char *format, ...) {
  char name[ROOM];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(name, sizeof name, format, arguments);
  va_end(arguments);
  if (links->count < MAX_NAMES) snprintf(links->paths[links->count++], sizeof *links->paths, "/dev/disk/%s%s", name, suffix);
}

// As udev has it: trimmed, with a _ for each run of spaces and for each odd character. It lasts for a few more calls.
static const char *tidy(const char *text, size_t length) {
  static char texts[SPARE_TEXTS][ROOM];
  static unsigned next;
  char *start = texts[next++ % SPARE_TEXTS], *out = start;
  bool after_space = false;
  for (const char *end = text + strnlen(text, length); text < end && out < start + ROOM - 2; text++) {
    unsigned char each = *text;
    if (!isspace(each) && after_space && out > start) *out++ = '_';
    if (!(after_space = isspace(each))) *out++ = isalnum(each) || each >= 0x80 || strchr("#+-.:=@_", each) ? each : '_';
  }
  *out = 0;
  return start;
}

static const char *attribute(const char *folder, const char *name) {
  char text[ROOM];
  return tidy(read_line(text, sizeof text, "%s/%s", folder, name), sizeof text);
}

static bool is_on_bus(const char *folder, const char *bus) {
  char path[PATH_MAX + 16], target[PATH_MAX] = "";
  snprintf(path, sizeof path, "%s/subsystem", folder);
  return readlink(path, target, sizeof target - 1) > 0 && !strcmp(basename(target), bus);
}

// Takes the last name off a path in /sys/devices. False at the top.
static bool go_up(char *folder) {
  *strrchr(folder, '/') = 0;
  return after(folder, "/sys/devices/");
}

static unsigned char *read_page(const char *disk, const char *page, size_t *length) {
  char path[PATH_MAX + 32];
  snprintf(path, sizeof path, "%s/device/vpd_pg%s", disk, page);
  *length = 0;
  return (unsigned char *)read_file(path, length);
}

// udev takes the best of a SCSI disk's designators. Any of them will do here.
static void add_scsi_ids(const char *disk) {
  enum { VENDORS_OWN = 0, NAA = 3, BINARY = 1, OF_A_PORT = 0x30 };
  char maker[2 * ROOM], hex[2 * ROOM];
  size_t length;
  snprintf(maker, sizeof maker, "%s_%s", attribute(disk, "device/vendor"), attribute(disk, "device/model"));
  // The fields are joined as they are, so only a short one leaves a _ behind.
  if (strlen(attribute(disk, "device/vendor")) == 8) memmove(maker + 8, maker + 9, strlen(maker + 8));
  if (strlen(attribute(disk, "device/model")) < 16) strcat(maker, "_");
  unsigned char *page = read_page(disk, "83", &length);
  for (size_t at = 4; at + 4 <= length && at + 4 + page[at + 3] <= length; at += 4 + page[at + 3]) {
    unsigned char *id = page + at + 4, type = page[at + 1] & 15, size = page[at + 3];
    if (page[at + 1] & OF_A_PORT || type > NAA || size == 0) continue;
    for (int i = 0; i < size; i++) sprintf(hex + 2 * i, "%02x", id[i]);
    add("by-id/scsi-%d%s%s", type, type == VENDORS_OWN ? maker : "", (page[at] & 15) == BINARY ? hex : tidy((char *)id, size));
    if (type == NAA) add("by-id/wwn-0x%s", hex);
  }
  free(page);
  page = read_page(disk, "80", &length);
  if (length > 4) add("by-id/scsi-S%s%s", maker, tidy((char *)page + 4, length - 4));
  free(page);
}

static void add_ata_id(const char *disk) {
  char path[128];
  struct hd_driveid id;
  device_path(path, sizeof path, basename(disk));
  int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (ioctl(fd, HDIO_GET_IDENTITY, &id) == 0) {
    const char *serial = tidy((char *)id.serial_no, sizeof id.serial_no);
    add("by-id/ata-%s%s%s", tidy((char *)id.model, sizeof id.model), *serial ? "_" : "", serial);
  }
  close(fd);
}

static void add_usb_id(const char *disk) {
  char folder[PATH_MAX];
  int target = 0, unit = 0;
  for (strcpy(folder, disk); go_up(folder);) {
    if (is_on_bus(folder, "scsi")) sscanf(basename(folder), "%*d:%*d:%d:%d", &target, &unit);
    if (!*attribute(folder, "idVendor")) continue;
    const char *serial = attribute(folder, "serial");
    return add("by-id/usb-%s_%s%s%s-%d:%d", attribute(disk, "device/vendor"), attribute(disk, "device/model"), *serial ? "_" : "", serial, target, unit);
  }
}

static void add_ids(const char *disk) {
  const char *name = basename(disk);
  if (after(name, "vd") && *attribute(disk, "serial")) add("by-id/virtio-%s", attribute(disk, "serial"));
  if (after(name, "mmcblk")) add("by-id/mmc-%s_%s", attribute(disk, "device/name"), attribute(disk, "device/serial"));
  if (after(name, "dm-")) add("by-id/dm-name-%s", attribute(disk, "dm/name")), add("by-id/dm-uuid-%s", attribute(disk, "dm/uuid"));
  if (after(name, "nvme")) {
    add("by-id/nvme-%s", attribute(disk, "wwid"));
    add("by-id/nvme-%s_%s", attribute(disk, "device/model"), attribute(disk, "device/serial"));
    add("by-id/nvme-%s_%s_%s", attribute(disk, "device/model"), attribute(disk, "device/serial"), attribute(disk, "nsid"));
  }
  if (!after(name, "sd")) return;
  if (!strcmp(attribute(disk, "device/vendor"), "ATA")) add_ata_id(disk);
  add_usb_id(disk);
  add_scsi_ids(disk);
}

// The kernel numbers hosts as they come, so udev counts from the controller's first.
static int first_host(const char *host) {
  char pattern[PATH_MAX + 16];
  glob_t found;
  int first = INT_MAX;
  snprintf(pattern, sizeof pattern, "%s/../host[0-9]*", host);
  if (glob(pattern, 0, NULL, &found) != 0) return 0;
  for (char **path = found.gl_pathv; *path; path++)
    if (atoi(basename(*path) + 4) < first) first = atoi(basename(*path) + 4);
  globfree(&found);
  return first;
}

// A SCSI device's place on its controller. An ATA disk also has an older name, which is the port alone.
static void name_scsi_place(const char *device, char place[ROOM], char older[ROOM]) {
  char folder[PATH_MAX], name[ROOM];
  int host, bus, target, unit;
  if (sscanf(basename(device), "%d:%d:%d:%d", &host, &bus, &target, &unit) != 4) return;
  for (strcpy(folder, device); !after(basename(folder), "host") && go_up(folder);) continue;
  snprintf(place, ROOM, "-scsi-%d:%d:%d:%d", host - first_host(folder), bus, target, unit);
  go_up(folder);
  snprintf(name, sizeof name, "ata_port/%.32s/port_no", basename(folder));
  if (!*attribute(folder, name)) return;
  snprintf(older, ROOM, "-ata-%.16s", attribute(folder, name));
  snprintf(place, ROOM, bus ? "%.32s.%d.0" : "%.32s.%d", older, bus ?: target);
}

// Each bus on the way up adds the nearest of its devices.
static void add_paths(const char *disk) {
  static const char *const BUSES[] = {"usb", "pci", "platform", "amba", "acpi", "xen"};
  char folder[PATH_MAX], path[2 * ROOM] = "", below[ROOM], place[ROOM] = "", older[ROOM] = "";
  const char *last = NULL;
  if (*attribute(disk, "nsid")) snprintf(place, sizeof place, "-nvme-%.16s", attribute(disk, "nsid"));
  for (strcpy(folder, disk); go_up(folder);) {
    const char *name = basename(folder), *bus = NULL;
    if (!*place && is_on_bus(folder, "scsi")) name_scsi_place(folder, place, older);
    for (size_t i = 0; i < sizeof BUSES / sizeof *BUSES && !bus; i++) bus = is_on_bus(folder, BUSES[i]) ? BUSES[i] : NULL;
    if (bus && bus != last) {
      bool is_port = bus == BUSES[0] && strchr(name, '-');
      snprintf(below, sizeof below, "%.255s", path);
      snprintf(path, sizeof path, "-%s-%s%.128s%s", bus, is_port ? "0:" : "", is_port ? strchr(name, '-') + 1 : name, below);
    }
    last = bus;
  }
  if (!*path) return;
  add("by-path/%s%s", path + 1, place);
  if (*older) add("by-path/%s%s", path + 1, older);
  if (after(basename(disk), "vd")) add("by-path/virtio%s", path);
}

void find_links(const char *name, struct links *out) {
  char disk[PATH_MAX];
  unsigned number = find_disk(name, disk);
  links = out, out->count = 0, *suffix = 0;
  if (number) snprintf(suffix, sizeof suffix, "-part%u", number);
  if (!after(disk, "/sys/devices/")) return;
  add_ids(disk);
  add_paths(disk);
}
