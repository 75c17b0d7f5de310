// Waits for the device that root= names, and mounts it.
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "init.h"

enum { MAX_VOLUMES = 1024, DEFAULT_TIMEOUT = 90, SECONDS_BEFORE_GUESSING = 2 };

static struct volume volumes[MAX_VOLUMES];
static int volume_count;

static const struct {
  const char *tag, *folder;
  size_t field;
  bool is_id;
} TAGS[] = {
    {"UUID=", "/dev/disk/by-uuid/", offsetof(struct volume, uuid), true},
    {"LABEL=", "/dev/disk/by-label/", offsetof(struct volume, label), false},
    {"PARTUUID=", "/dev/disk/by-partuuid/", offsetof(struct volume, partuuid), true},
    {"PARTLABEL=", "/dev/disk/by-partlabel/", offsetof(struct volume, partlabel), false},
};

static const struct {
  const char *name;
  unsigned long set, clear;
} FLAGS[] = {
    {"defaults", 0, 0},         {"auto", 0, 0},           {"nofail", 0, 0},         {"ro", MS_RDONLY, 0},       {"rw", 0, MS_RDONLY},
    {"noatime", MS_NOATIME, 0}, {"atime", 0, MS_NOATIME}, {"nodiratime", MS_NODIRATIME, 0}, {"relatime", MS_RELATIME, 0},
    {"strictatime", MS_STRICTATIME, 0}, {"lazytime", MS_LAZYTIME, 0}, {"nosuid", MS_NOSUID, 0}, {"suid", 0, MS_NOSUID},
    {"nodev", MS_NODEV, 0},     {"dev", 0, MS_NODEV},     {"exec", 0, MS_NOEXEC},   {"sync", MS_SYNCHRONOUS, 0}, {"async", 0, MS_SYNCHRONOUS},
};

static const char *after(const char *text, const char *prefix) { return strncmp(text, prefix, strlen(prefix)) ? NULL : text + strlen(prefix); }

static bool is_root(const char *wanted, const struct volume *volume) {
  for (size_t i = 0; i < sizeof TAGS / sizeof *TAGS; i++) {
    const char *value = after(wanted, TAGS[i].tag) ?: after(wanted, TAGS[i].folder), *field = (const char *)volume + TAGS[i].field;
    if (value) return *field && !(TAGS[i].is_id ? strcasecmp : strcmp)(value, field);
  }
  // /dev/mapper/NAME and /dev/GROUP/VOLUME lead to nodes of their own, so devices are compared by number.
  struct stat status;
  char ours[32], theirs[32];
  if (stat(wanted, &status) < 0 || !S_ISBLK(status.st_mode)) return false;
  snprintf(ours, sizeof ours, "%u:%u", major(status.st_rdev), minor(status.st_rdev));
  return !strcmp(ours, read_line(theirs, sizeof theirs, "/sys/class/block/%s/dev", volume->name));
}

// Returns the index of the first volume that is new.
static int find_new_volumes(void) {
  int first = volume_count;
  DIR *folder = opendir("/sys/class/block");
  for (struct dirent *entry; folder && volume_count < MAX_VOLUMES && (entry = readdir(folder));) {
    char size[32];
    bool skip = *entry->d_name == '.';
    for (int i = 0; i < volume_count; i++) skip |= !strcmp(volumes[i].name, entry->d_name);
    if (!skip && atoll(read_line(size, sizeof size, "/sys/class/block/%s/size", entry->d_name)) > 0) volume_count += probe(entry->d_name, &volumes[volume_count]);
  }
  if (folder) closedir(folder);
  return first;
}

// Takes the options that are the kernel's own out of rootflags=, and leaves the file system's in `data`.
static unsigned long read_flags(char *data, size_t room) {
  unsigned long flags = wants_writable_root() ? 0 : MS_RDONLY;
  char *options = strdup(parameter("rootflags") ?: "");
  size_t used = 0;
  *data = 0;
  for (char *rest = options, *option; used < room && (option = strsep(&rest, ","));) {
    size_t i = 0, count = sizeof FLAGS / sizeof *FLAGS;
    while (i < count && strcmp(FLAGS[i].name, option)) i++;
    if (i < count) flags = (flags | FLAGS[i].set) & ~FLAGS[i].clear;
    else if (*option && !after(option, "x-")) used += snprintf(data + used, room - used, "%s%s", used ? "," : "", option);
  }
  free(options);
  return flags;
}

static bool mount_volume(const struct volume *volume, const char *target) {
  char device[128], data[4096], alias[128];
  const char *given = parameter("rootfstype"), *type = given && strcmp(given, "auto") ? given : volume->type;
  snprintf(device, sizeof device, "/dev/%s", volume->name);
  snprintf(alias, sizeof alias, "fs-%.100s", type);
  load_modules(alias);
  unsigned long flags = read_flags(data, sizeof data);
  if (mount(device, target, type, flags, data) == 0) return true;
  say("cannot mount %s as %s: %m", device, *type ? type : "an unknown type; give rootfstype=");
  return false;
}

static void report(const char *wanted) {
  say("the root %s did not appear. Seen:%s", wanted, volume_count ? "" : " no block device");
  for (const struct volume *each = volumes; each < volumes + volume_count; each++)
    say("  /dev/%s TYPE=%s UUID=%s LABEL=%s PARTUUID=%s PARTLABEL=%s", each->name, each->type, each->uuid, each->label, each->partuuid, each->partlabel);
}

bool mount_root(const char *target, int uevents) {
  const char *wanted = parameter("root");
  if (!wanted) {
    say("the kernel's command line has no root=");
    return false;
  }
  int timeout = parameter("rd.timeout") ? atoi(parameter("rd.timeout")) : DEFAULT_TIMEOUT, guessed = 0;
  // Time at a passphrase prompt does not count. As for dracut, a timeout of 0 is none.
  for (double waited = 0; timeout == 0 || waited < timeout;) {
    int first = find_new_volumes();
    for (int i = 0; i < volume_count; i++)
      if (is_root(wanted, &volumes[i]) && strcmp(volumes[i].type, "crypto_LUKS")) return mount_volume(&volumes[i], target);
    for (int i = first; i < volume_count; i++) open_container(&volumes[i], false);
    if (first < volume_count) continue;
    if (waited > SECONDS_BEFORE_GUESSING && guessed < volume_count) open_container(&volumes[guessed++], true);
    double start = now();
    follow_uevents(uevents, 50);
    waited += now() - start;
  }
  report(wanted);
  return false;
}
