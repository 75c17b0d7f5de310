// Stands in for the dynamic loader where a program must first be brought into a view. The kernel starts it as that
// program's ELF interpreter, and it executes `.start` with the program's path in front of the program's arguments.
// It uses no C library, which would take the program's headers for its own, and has nothing that needs relocating.
#include <elf.h>
#include <stddef.h>
#include <sys/syscall.h>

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
#else
// No view uses it on another architecture.
__asm__(".globl _start\n_start:");
static long call(long number, const void *a, const void *b, const void *c, long d) { return (void)a, (void)b, (void)c, (void)d, number; }
#endif

enum { AT_FDCWD = -100, PATH_MAX = 4096 };

static char *append(char *out, const char *text) {
  while ((*out = *text++)) out++;
  return out;
}

// The path by which the program names its interpreter.
static const char *own_path(const long *auxiliary) {
  const Elf64_Phdr *headers = NULL;
  long count = 0;
  for (; *auxiliary; auxiliary += 2) {
    if (*auxiliary == AT_PHDR) headers = (const Elf64_Phdr *)auxiliary[1];
    if (*auxiliary == AT_PHNUM) count = auxiliary[1];
  }
  Elf64_Addr base = 0, path = 0;
  for (long i = 0; i < count; i++) {
    if (headers[i].p_type == PT_PHDR) base = (Elf64_Addr)headers - headers[i].p_vaddr;
    if (headers[i].p_type == PT_INTERP) path = headers[i].p_vaddr;
  }
  return path ? (const char *)(base + path) : "";
}

// `.start` lies beside this loader among a profile's shims. In the place of a package's loader, it is the view's.
static void find_starter(const char *loader, char *starter) {
  int is_in_package = loader[0] == '/' && loader[1] == 'r' && loader[2] == 'o' && loader[3] == '/';
  char *end = append(starter, is_in_package ? "/ro/.commands/" : loader);
  while (end > starter && end[-1] != '/') end--;
  append(end, ".start");
}

__attribute__((used)) static _Noreturn void start(long *stack) {
  long count = stack[0];
  char **given = (char **)stack + 1, **environment = given + count + 1, **after = environment;
  while (*after++) continue;

  char starter[PATH_MAX + 16], program[PATH_MAX];
  find_starter(own_path((const long *)after), starter);
  long length = call(SYS_readlinkat, (void *)AT_FDCWD, "/proc/self/exe", program, PATH_MAX - 1);
  program[length < 0 ? 0 : length] = 0;

  char *arguments[count + 3];
  arguments[0] = starter;
  arguments[1] = program;
  for (long i = 0; i <= count; i++) arguments[i + 2] = given[i];
  call(SYS_execve, starter, arguments, environment, 0);

  char message[2 * PATH_MAX];
  char *end = append(append(message, "error: cannot run "), starter);
  end = append(end, "\n  hint: this program was built with ropkg's packages; run `ropkg allow` in its project, or build it again.\n");
  call(SYS_write, (void *)2, message, (void *)(end - message), 0);
  for (;;) call(SYS_exit, (void *)127L, 0, 0, 0);
}
