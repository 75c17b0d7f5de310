// Loads kernel modules. The generator has worked out what each needs:
//   /etc/modules.index     NAME PATH...     the files to load, in order, the module's own among them
//   /etc/modules.aliases   PATTERN NAME
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <zstd.h>

#include "init.h"

enum { MAX_MATCHES = 64, NAME_ROOM = 64 };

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

// The text up to one of `ends`, as the kernel writes a module's name: with _ for -.
static char *to_name(char out[NAME_ROOM], const char *text, const char *ends) {
  snprintf(out, NAME_ROOM, "%.*s", (int)strcspn(text, ends), text);
  for (char *dash = out; (dash = strchr(dash, '-'));) *dash = '_';
  return out;
}

// Parameters are written NAME.KEY=VALUE on the command line.
static void find_options(const char *name, char *out, size_t room) {
  char owner[NAME_ROOM];
  size_t used = 0;
  *out = 0;
  for (const char *const *word = all_words(); *word && used < room; word++) {
    const char *option = *word + strcspn(*word, ".="), *value = strchrnul(option, '=');
    if (*option++ != '.' || strcmp(to_name(owner, *word, "."), name)) continue;
    if (strchr(value, ' ')) used += snprintf(out + used, room - used, "%.*s=\"%s\" ", (int)(value - option), option, value + 1);
    else used += snprintf(out + used, room - used, "%s ", option);
  }
}

static bool is_listed(const char *list, const char *name) {
  char item[NAME_ROOM];
  for (int nth = 0; nth_item(list, nth); nth++)
    if (!strcmp(to_name(item, nth_item(list, nth), ","), name)) return true;
  return false;
}

// As for modprobe, such a module is still loaded by its own name, or for one that needs it.
static bool is_blacklisted(const char *name) { return is_listed("rd.driver.blacklist", name) || is_listed("modprobe.blacklist", name); }

static bool is_loaded(const char *name) {
  char state[16];
  return *read_line(state, sizeof state, "/sys/module/%s/initstate", name);
}

static void insert_packed(const char *path, const char *options) {
  size_t length = 0;
  char *packed = read_file(path, &length);
  unsigned long long size = ZSTD_getFrameContentSize(packed, length);
  char *image = size < ZSTD_CONTENTSIZE_ERROR ? malloc(size) : NULL;
  if (image && ZSTD_decompress(image, size, packed, length) == size) syscall(SYS_init_module, image, (size_t)size, options);
  else say("cannot unpack %s", path);
  free(image);
  free(packed);
}

// A module that does not suit this machine fails, as crc32c-intel does without SSE4.2. Another may serve in its place.
static void load_file(const char *path) {
  char name[NAME_ROOM], options[1024];
  // Before the lock too: a module that is starting may ask for one that needs it.
  if (is_loaded(to_name(name, basename(path), "."))) return;
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (flock(fd, LOCK_EX) == 0 && !is_loaded(name)) {
    find_options(name, options, sizeof options);
    if (strstr(path, ".ko.zst")) insert_packed(path, options);
    else syscall(SYS_finit_module, fd, options, 0);
  }
  close(fd);
}

static void await_file(const char *path) {
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  flock(fd, LOCK_SH);
  close(fd);
}

static const char *files_of(const char *name) {
  for (size_t i = 0; i < modules.count; i++)
    if (!strcmp(modules.rows[i].key, name)) return modules.rows[i].rest;
  return NULL;
}

// Fills in the list of files of each module with this name or alias, and returns how many there are.
static int match(const char *alias, const char *found[MAX_MATCHES]) {
  char name[NAME_ROOM];
  if (!modules.rows) {
    read_table("/etc/modules.index", &modules);
    read_table("/etc/modules.aliases", &aliases);
  }
  int count = !strchr(alias, ':') && (*found = files_of(to_name(name, alias, "")));
  for (struct row *row = aliases.rows; row < aliases.rows + aliases.count && count < MAX_MATCHES; row++)
    if (*row->key == *alias || !row->fixed)
      if (!strncmp(row->key, alias, row->fixed) && !fnmatch(row->key, alias, 0) && !is_blacklisted(row->rest)) count += !!(found[count] = files_of(row->rest));
  return count;
}

static void each_file(const char *list, void (*visit)(const char *path)) {
  char *paths = strdup(list);
  for (char *rest = paths, *path; (path = strsep(&rest, " "));) visit(path);
  free(paths);
}

bool load_modules(const char *alias) {
  const char *found[MAX_MATCHES];
  int count = match(alias, found);
  for (int i = 0; i < count; i++) each_file(found[i], load_file);
  return count > 0;
}

// A controller's driver adds its devices one by one. If theirs came in between, it would name them in no fixed order.
static void await_controllers(const char *device) {
  char folder[PATH_MAX], alias[2048];
  const char *found[MAX_MATCHES];
  if (!realpath(device, folder)) return;
  while (*strrchr(folder, '/') = 0, after(folder, "/sys/devices/")) {
    for (int i = *read_line(alias, sizeof alias, "%s/modalias", folder) ? match(alias, found) : 0; i-- > 0;) each_file(found[i], await_file);
  }
}

void start_modules(const char *alias, const char *device) {
  const char *found[MAX_MATCHES];
  int count = match(alias, found);
  pid_t child = count > 0 ? fork() : 1;
  if (child == 0 && device) await_controllers(device);
  for (int i = 0; i < count && child <= 0; i++) each_file(found[i], load_file);
  if (child == 0) _exit(0);
}

void load_listed_modules(const char *list) {
  char name[NAME_ROOM];
  for (int nth = 0; nth_item(list, nth); nth++)
    if (!load_modules(to_name(name, nth_item(list, nth), ","))) say("%s: this initrd has no module %s", list, name);
}

void pass_on_blacklist(void) {
  char name[NAME_ROOM];
  if (!nth_item("rd.driver.blacklist", 0)) return;
  mkdir("/run/modprobe.d", 0755);
  int fd = open("/run/modprobe.d/initramfsblacklist.conf", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
  for (int nth = 0; nth_item("rd.driver.blacklist", nth); nth++) dprintf(fd, "blacklist %s\n", to_name(name, nth_item("rd.driver.blacklist", nth), ","));
  close(fd);
}
