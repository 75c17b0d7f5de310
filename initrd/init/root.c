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

enum { MAX_VOLUMES = 1024, DEFAULT_TIMEOUT = 90, SECONDS_BEFORE_GUESSING = 2, SECONDS_FOR_DRIVERS = 180 };

static struct volume volumes[MAX_VOLUMES];
// Containers below `opened` have had their chance to be opened by name.
static int volume_count, opened;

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

// In the name of a link, udev writes a space or a slash as \x20 or \x2f.
static const char *unescape(const char *text, char *out, size_t room) {
  size_t used = 0;
  for (int length; text && *text && used < room - 1; text += length ?: 1) {
    unsigned char byte = *text;
    length = 0;
    sscanf(text, "\\x%2hhx%n", &byte, &length);
    out[used++] = byte;
  }
  out[used] = 0;
  return text ? out : NULL;
}

static bool has_link(const char *wanted, const struct volume *volume) {
  struct links links;
  find_links(volume->name, &links);
  for (int i = 0; i < links.count; i++)
    if (!strcmp(wanted, links.paths[i])) return true;
  return false;
}

static bool is_wanted(const char *wanted, const struct volume *volume) {
  char plain[512];
  for (size_t i = 0; i < sizeof TAGS / sizeof *TAGS; i++) {
    const char *value = after(wanted, TAGS[i].tag) ?: unescape(after(wanted, TAGS[i].folder), plain, sizeof plain);
    const char *field = (const char *)volume + TAGS[i].field;
    if (value) return *field && !(TAGS[i].is_id ? strcasecmp : strcmp)(value, field);
  }
  if (after(wanted, "/dev/disk/")) return has_link(wanted, volume);
  // /dev/mapper/NAME and /dev/GROUP/VOLUME lead to nodes of their own, so devices are compared by number.
  struct stat status;
  char ours[32], theirs[32];
  if (stat(wanted, &status) < 0 || !S_ISBLK(status.st_mode)) return false;
  snprintf(ours, sizeof ours, "%u:%u", major(status.st_rdev), minor(status.st_rdev));
  return !strcmp(ours, read_line(theirs, sizeof theirs, "/sys/class/block/%s/dev", volume->name));
}

static void find_new_volumes(void) {
  DIR *folder = opendir("/sys/class/block");
  for (struct dirent *entry; folder && volume_count < MAX_VOLUMES && (entry = readdir(folder));) {
    char size[32];
    bool skip = *entry->d_name == '.';
    for (int i = 0; i < volume_count; i++) skip |= !strcmp(volumes[i].name, entry->d_name);
    if (!skip && atoll(read_line(size, sizeof size, "/sys/class/block/%s/size", entry->d_name)) > 0) volume_count += probe(entry->d_name, &volumes[volume_count]);
  }
  if (folder) closedir(folder);
}

static bool mount_volume(const struct volume *volume, const char *target, bool is_root) {
  char device[128], data[4096] = "", alias[128];
  const char *given = is_root ? parameter("rootfstype") : NULL, *type = given && strcmp(given, "auto") ? given : volume->type;
  device_path(device, sizeof device, volume->name);
  if (strstr(volume->type, "_raid_member")) {
    say("cannot mount %s: it is part of an array, which this initrd does not assemble", device);
    return false;
  }
  // One driver serves all three.
  if (type == volume->type && after(type, "ext")) type = "ext4";
  snprintf(alias, sizeof alias, "fs-%.100s", type);
  // The driver is loaded during the check, and the second call waits for that.
  start_modules(alias, NULL);
  if (!check_file_system(device, volume->type)) return false;
  load_modules(alias);
  unsigned long flags = is_root ? root_flags(data, sizeof data) : 0;
  if (mount(device, target, type, flags, data) == 0) return true;
  say("cannot mount %s as %s: %m", device, *type ? type : "an unknown type; give rootfstype=");
  return false;
}

static void report(const char *what, const char *wanted) {
  say("the %s %s did not appear. Seen:%s", what, wanted, volume_count ? "" : " no block device");
  for (const struct volume *each = volumes; each < volumes + volume_count; each++) {
    struct links links = {0};
    say("  /dev/%s TYPE=%s UUID=%s LABEL=%s PARTUUID=%s PARTLABEL=%s", each->name, each->type, each->uuid, each->label, each->partuuid, each->partlabel);
    if (after(wanted, "/dev/disk/")) find_links(each->name, &links);
    for (int i = 0; i < links.count; i++) say("    %s", links.paths[i]);
  }
}

static const struct volume *await_volume(const char *what, const char *wanted) {
  int timeout = parameter("rd.timeout") ? atoi(parameter("rd.timeout")) : DEFAULT_TIMEOUT, guessed = 0;
  // Time at a passphrase prompt does not count. As for dracut, a timeout of 0 is none.
  for (double waited = 0; timeout == 0 || waited < timeout + (is_loading_drivers() ? SECONDS_FOR_DRIVERS : 0);) {
    find_new_volumes();
    for (int i = 0; i < volume_count; i++)
      if (is_wanted(wanted, &volumes[i]) && strcmp(volumes[i].type, "crypto_LUKS")) return &volumes[i];
    bool has_new = opened < volume_count;
    while (opened < volume_count) open_container(&volumes[opened++], false);
    if (has_new) continue;
    if (waited > SECONDS_BEFORE_GUESSING && guessed < volume_count && !is_loading_drivers()) open_container(&volumes[guessed++], true);
    double start = now();
    follow_devices(50, -1);
    waited += now() - start;
  }
  report(what, wanted);
  return NULL;
}

const struct volume *mount_root(const char *target) {
  const char *wanted = parameter("root");
  if (!wanted) {
    say("the kernel's command line has no root=");
    return NULL;
  }
  const struct volume *root = await_volume("root", wanted);
  return root && mount_volume(root, target, true) ? root : NULL;
}

bool mount_others(const char *root) {
  // It goes on where it has failed, if a shell has mended that.
  static int mounted;
  for (const char *given; (given = nth_parameter("ropkg.mount", mounted)); mounted++) {
    char target[PATH_MAX];
    int length = strcspn(given, "=");
    snprintf(target, sizeof target, "%s%.*s", root, length, given);
    const struct volume *volume = await_volume("partition", given + length + (given[length] == '='));
    if (!volume || !mount_volume(volume, target, false)) return false;
  }
  // Swap is mounted nowhere, and may have appeared only together with the last volume.
  for (; opened < volume_count; opened++)
    if (!strcmp(volumes[opened].type, "crypto_LUKS")) open_container(&volumes[opened], false);
  forget_passphrase();
  return true;
}
