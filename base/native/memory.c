// Memory that outlives this process for as long as another holds its descriptor.
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "system.h"

FUNCTION(createMemory) {
  (void)info;
  return outcome(env, memfd_create("ropkg", MFD_CLOEXEC));
}

static void unmap(napi_env env, void *data, void *size) {
  (void)env;
  munmap(data, (size_t)size);
}

// mapMemory(fd, size): an ArrayBuffer of all of it, after growing it to at least that size.
FUNCTION(mapMemory) {
  ARGUMENTS(2);
  int fd = to_int(env, argv[0]);
  off_t size = to_int(env, argv[1]);
  struct stat status;
  if (fstat(fd, &status) < 0 || (status.st_size < size && ftruncate(fd, size) < 0)) return outcome(env, -1);
  if (status.st_size > size) size = status.st_size;
  void *data = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  if (data == MAP_FAILED) return outcome(env, -1);
  napi_value buffer;
  napi_create_external_arraybuffer(env, data, size, unmap, (void *)size, &buffer);
  return buffer;
}

void export_memory(napi_env env, napi_value exports) {
  EXPORT(createMemory);
  EXPORT(mapMemory);
}
