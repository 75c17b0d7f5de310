// The program in each package's bin/. It uses no C library, so it starts in microseconds and depends on nothing.
//
// builder/hermetic/wrappers.ts appends its settings, as strings that each start with a letter and end at an empty one:
//   X<path>        the program, in the package's own folder
//   C<path>        the same program on an ordinary system, such as /usr/bin/jq
//   S<path>        the package's closure, joined as such a system
//   E<NAME=a:b>    folders to put in front of a variable; '@' stands for the system that the program runs from
//   A<argument>    an argument to put before the caller's
#include <asm/unistd.h>
#include <stddef.h>

extern const char settings[];  // The linker script puts it at the end.

#if defined(__x86_64__)
__asm__(".globl _start\n_start: mov %rsp, %rdi\ncall start");
static long call(long number, const void *a, const void *b, const void *c, long d) {
  register long r10 __asm__("r10") = d;
  __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10) : "rcx", "r11", "memory");
  return number;
}
#elif defined(__aarch64__)
__asm__(".globl _start\n_start: mov x0, sp\nbl start");
static long call(long number, const void *a, const void *b, const void *c, long d) {
  register long x8 __asm__("x8") = number, x0 __asm__("x0") = (long)a, x1 __asm__("x1") = (long)b;
  register long x2 __asm__("x2") = (long)c, x3 __asm__("x3") = d;
  __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3) : "memory");
  return x0;
}
#endif

enum { AT_FDCWD = -100, AT_EXECFN = 31, ENOENT = 2, PATH_MAX = 4096, MAX_SETTINGS = 32 };

static size_t length(const char *text) {
  size_t count = 0;
  while (text[count]) count++;
  return count;
}

// What follows `prefix` in `text`, or NULL if `text` does not start with it.
static const char *after(const char *text, const char *prefix) {
  while (*prefix)
    if (*text++ != *prefix++) return NULL;
  return text;
}

static char *append(char *out, const char *text) {
  while ((*out = *text++)) out++;
  return out;
}

static const char *next(const char *entry) { return entry + length(entry) + 1; }

static const char *setting(char letter) {
  for (const char *entry = settings; *entry; entry = next(entry))
    if (*entry == letter) return entry + 1;
  return NULL;
}

// Whether `system` has this very file at `command`. Leaves that path in `path`.
static int has_program(const char *system, const char *command, char *path) {
  static const void *const here = (const void *)AT_FDCWD;
  unsigned long ours[18], theirs[18];  // struct stat starts with the device and the inode.
  if (!system || length(system) + length(command) >= PATH_MAX) return 0;
  append(append(path, system), command);
  if (call(__NR_newfstatat, here, path, theirs, 0) || call(__NR_newfstatat, here, setting('X'), ours, 0)) return 0;
  return ours[0] == theirs[0] && ours[1] == theirs[1];
}

// Where `definition`'s variable is in the environment, or the environment's end.
static const char **find_variable(const char **environment, const char *definition) {
  for (; *environment; environment++)
    for (size_t i = 0; (*environment)[i] == definition[i]; i++)
      if (definition[i] == '=') return environment;
  return environment;
}

static const char *value_of(const char *variable) {
  while (variable && *variable++ != '=') continue;
  return variable;
}

// Writes the variable's new definition to `out`, and returns the space after it.
static char *prepend(const char **environment, const char *definition, const char *system, char *out) {
  const char **slot = find_variable(environment, definition), *old = value_of(*slot);
  char *end = out;
  for (; *definition; definition++) {
    if (*definition == '@') end = append(end, system);
    else *end++ = *definition;
  }
  *end = 0;
  // A program that runs itself again must not make the list grow.
  const char *rest = old ? after(old, value_of(out)) : NULL;
  if (rest && (*rest == ':' || !*rest)) return out;
  if (old && *old) end = append(append(end, ":"), old);
  if (!*slot) slot[1] = NULL;
  *slot = out;
  return end + 1;
}

static _Noreturn void become(const char *path, const char **arguments, const char **environment) {
  long error = -call(__NR_execve, path, arguments, environment, 0);
  char message[PATH_MAX + 64];
  char *end = append(append(append(message, "ropkg: cannot run "), path), error == ENOENT ? ": is /ro mounted?\n" : "\n");
  call(__NR_write, (void *)2, message, (void *)(end - message), 0);
  for (;;) call(__NR_exit, (void *)(error == ENOENT ? 127L : 126L), 0, 0, 0);
}

// A command from /ro/bin sees the whole generation. Others see their caller's system if they are in it, else their closure.
static const char *choose_system(const char *started_as, const char **environment, char *path) {
  const char *command = setting('C'), *inherited = value_of(*find_variable(environment, "ROPKG_SYSTEM="));
  const char *systems[] = {"", inherited, after(started_as, "/ro/bin/") ? "/ro/.system" : NULL, setting('S')};
  for (size_t i = 0; command && i < sizeof systems / sizeof *systems; i++)
    if (has_program(systems[i], command, path)) return systems[i];
  append(path, setting('X'));
  return NULL;
}

__attribute__((used)) static _Noreturn void start(long *stack) {
  long count = stack[0];
  const char **given = (const char **)stack + 1, **inherited = given + count + 1, *started_as = "";
  size_t variables = 0, room = PATH_MAX + 16;
  for (; inherited[variables]; variables++) room += length(inherited[variables]) + 1;
  for (long *aux = (long *)(inherited + variables + 1); *aux; aux += 2)
    if (*aux == AT_EXECFN) started_as = (const char *)aux[1];

  char path[PATH_MAX];
  const char *system = choose_system(started_as, inherited, path);
  const char *arguments[count + MAX_SETTINGS], **argument = arguments;
  // A program that finds its files from argv[0] must not be led to the wrapper. Any other name, such as a login
  // shell's "-sh", is the caller's choice.
  *argument++ = !count || after(given[0], "/ro/") ? path : given[0];
  for (const char *entry = settings; *entry; entry = next(entry)) {
    if (*entry == 'A') *argument++ = entry + 1;
    for (const char *each = entry; system && *each; each++) room += *each == '@' ? length(system) : 2;
  }
  for (long i = 1; i < count; i++) *argument++ = given[i];
  *argument = NULL;
  // In a sandbox, and on a system that ropkg has booted, compiled-in paths are right as they are.
  if (!system || !*system) become(path, arguments, inherited);

  const char *environment[variables + MAX_SETTINGS];
  for (size_t i = 0; i <= variables; i++) environment[i] = inherited[i];
  char text[room], *out = append(append(text, "ROPKG_SYSTEM="), system) + 1;
  const char **slot = find_variable(environment, text);
  if (!*slot) slot[1] = NULL;
  *slot = text;
  for (const char *entry = settings; *entry; entry = next(entry))
    if (*entry == 'E') out = prepend(environment, entry + 1, system, out);
  become(path, arguments, environment);
}
