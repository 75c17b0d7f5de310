// Loads kernel modules. The generator has worked out what each needs:
//   /etc/modules.index     NAME PATH...     the files to load, in order, the module's own among them
//   /etc/modules.aliases   PATTERN NAME
#include <fcntl.h>
#include <fnmatch.h>
#include <ftw.h>
#include <linux/netlink.h>
#include <poll.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "init.h"

struct table {
  struct row { char *key, *rest; size_t fixed; } *rows;
  size_t count;
};

static struct table modules, aliases;

static void read_table(const char *path, struct table *table) {
  size_t length = 0;
  char *text = read_file(path, &length), *position, *line;
  table->rows = calloc(length / 4 + 1, sizeof *table->rows);
  for (; text && (line = strtok_r(table->count ? NULL : text, "\n", &position)); table->count++) {
    char *key = strsep(&line, " ");
    table->rows[table->count] = (struct row){key, line ? line : "", strcspn(key, "*?[")};
  }
}

static bool is_new(const char *text) {
  static void *seen;
  int (*compare)(const void *, const void *) = (int (*)(const void *, const void *))strcmp;
  return !tfind(text, &seen, compare) && tsearch(strdup(text), &seen, compare);
}

// Parameters are written NAME.KEY=VALUE on the command line, with - and _ alike in the name.
static void find_options(const char *path, char *out, size_t room) {
  static char *cmdline;
  if (!cmdline) cmdline = read_file("/proc/cmdline", NULL);
  const char *name = strrchr(path, '/') + 1;
  size_t length = strcspn(name, "."), used = 0;
  *out = 0;
  for (const char *word = cmdline; word && *(word += strspn(word, " \n")) && used < room; word += strcspn(word, " \n")) {
    size_t same = 0;
    while (same < length && (word[same] == name[same] || (word[same] && strchr("-_", word[same]) && strchr("-_", name[same])))) same++;
    if (same == length && word[same] == '.') used += snprintf(out + used, room - used, "%.*s ", (int)strcspn(word + same + 1, " \n"), word + same + 1);
  }
}

// A module that does not suit this machine fails, as crc32c-intel does without SSE4.2. Another may serve in its place.
static void load_file(const char *path) {
  char options[1024];
  int fd = is_new(path) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
  if (fd < 0) return;
  find_options(path, options, sizeof options);
  syscall(SYS_finit_module, fd, options, 0);
  close(fd);
}

static bool load_named(const char *name) {
  for (size_t i = 0; i < modules.count; i++) {
    if (strcmp(modules.rows[i].key, name)) continue;
    char *paths = strdup(modules.rows[i].rest);
    for (char *rest = paths, *path; (path = strsep(&rest, " "));) load_file(path);
    free(paths);
    return true;
  }
  return false;
}

bool load_modules(const char *alias) {
  if (!modules.rows) {
    read_table("/etc/modules.index", &modules);
    read_table("/etc/modules.aliases", &aliases);
  }
  char name[256];
  snprintf(name, sizeof name, "%s", alias);
  for (char *dash = name; (dash = strchr(dash, '-'));) *dash = '_';
  bool found = !strchr(alias, ':') && load_named(name);
  for (struct row *row = aliases.rows; row < aliases.rows + aliases.count; row++)
    if (!strncmp(row->key, alias, row->fixed) && !fnmatch(row->key, alias, 0)) found |= load_named(row->rest);
  return found;
}

int open_uevents(void) {
  int fd = socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_KOBJECT_UEVENT), room = 16 << 20;
  struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = 1};
  setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof room);
  if (bind(fd, (struct sockaddr *)&address, sizeof address) < 0) say("cannot listen for new devices: %m");
  return fd;
}

static int visit(const char *path, const struct stat *status, int kind, struct FTW *place) {
  (void)status, (void)kind;
  char alias[1024];
  // Each device is in the folder of its bus, and that is far less to walk than /sys/devices.
  if (place->level == 2 && strcmp(path + place->base, "devices")) return FTW_SKIP_SUBTREE;
  if (place->level == 3 && *read_line(alias, sizeof alias, "%s/modalias", path) && is_new(alias)) load_modules(alias);
  return FTW_CONTINUE;
}

void load_for_present_devices(void) { nftw("/sys/bus", visit, 8, FTW_PHYS | FTW_ACTIONRETVAL); }

void follow_uevents(int socket, int milliseconds) {
  char event[8192];
  poll(&(struct pollfd){.fd = socket, .events = POLLIN}, 1, milliseconds);
  for (ssize_t length; (length = recv(socket, event, sizeof event - 1, 0)) > 0;) {
    event[length] = 0;
    for (char *field = event; field < event + length; field += strlen(field) + 1)
      if (!strncmp(field, "MODALIAS=", 9) && is_new(field + 9)) load_modules(field + 9);
  }
}
