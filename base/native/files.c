// Locks, mounts and readiness of file descriptors.
#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/sendfile.h>
#include <unistd.h>
#include <uv.h>

#include "system.h"

// lockByte(fd, offset, type): locks belong to the open file, so they survive execve and end with the process.
FUNCTION(lockByte) {
  ARGUMENTS(3);
  static const short types[] = {F_UNLCK, F_RDLCK, F_WRLCK};
  struct flock range = {.l_type = types[(uint64_t)to_int(env, argv[2]) % 3], .l_start = to_int(env, argv[1]), .l_len = 1};
  return outcome(env, fcntl(to_int(env, argv[0]), F_OFD_SETLK, &range));
}

FUNCTION(syncFileSystem) {
  ARGUMENTS(1);
  return outcome(env, syncfs(to_int(env, argv[0])));
}

// mountFuse(source, directory, options)
FUNCTION(mountFuse) {
  ARGUMENTS(3);
  char *source = to_string(env, argv[0]), *directory = to_string(env, argv[1]), *options = to_string(env, argv[2]);
  napi_value result = outcome(env, mount(source, directory, "fuse.ropkg", MS_RDONLY | MS_NOSUID | MS_NODEV, options));
  free(source);
  free(directory);
  free(options);
  return result;
}

FUNCTION(detachMount) {
  ARGUMENTS(1);
  char *directory = to_string(env, argv[0]);
  napi_value result = outcome(env, umount2(directory, MNT_DETACH | UMOUNT_NOFOLLOW));
  free(directory);
  return result;
}

// readNow(fd, buffer, microseconds to keep trying): fs.readSync would build an exception for every EAGAIN.
FUNCTION(readNow) {
  ARGUMENTS(3);
  void *data = NULL;
  size_t length = 0;
  napi_get_buffer_info(env, argv[1], &data, &length);
  int fd = to_int(env, argv[0]);
  uint64_t deadline = uv_hrtime() + to_int(env, argv[2]) * 1000;
  ssize_t count;
  while ((count = read(fd, data, length)) < 0 && errno == EAGAIN && uv_hrtime() < deadline) sched_yield();
  return outcome(env, count);
}

// sendRange(socket, fd, offset, length): the bytes that the socket took, with no copy.
FUNCTION(sendRange) {
  ARGUMENTS(4);
  off_t offset = to_int(env, argv[2]);
  return outcome(env, sendfile(to_int(env, argv[0]), to_int(env, argv[1]), &offset, to_int(env, argv[3])));
}

struct watcher {
  uv_poll_t poll;
  napi_env env;
  napi_ref callback;
};

static void on_readable(uv_poll_t *poll, int status, int events) {
  (void)status, (void)events;
  struct watcher *watcher = (struct watcher *)poll;
  napi_env env = watcher->env;
  napi_handle_scope scope;
  napi_value callback, global, error;
  napi_open_handle_scope(env, &scope);
  napi_get_reference_value(env, watcher->callback, &callback);
  napi_get_global(env, &global);
  if (napi_make_callback(env, NULL, global, callback, 0, NULL, NULL) == napi_pending_exception) {
    napi_get_and_clear_last_exception(env, &error);
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

// watch(fd, callback): makes fd non-blocking and calls back whenever it is readable.
FUNCTION(watch) {
  ARGUMENTS(2);
  uv_loop_t *loop;
  napi_get_uv_event_loop(env, &loop);
  struct watcher *watcher = allocate(sizeof *watcher);
  int error = uv_poll_init(loop, &watcher->poll, to_int(env, argv[0]));
  if (error) {
    free(watcher);
    napi_throw_error(env, uv_err_name(error), uv_strerror(error));
    return NULL;
  }
  watcher->env = env;
  napi_create_reference(env, argv[1], 1, &watcher->callback);
  uv_poll_start(&watcher->poll, UV_READABLE, on_readable);
  napi_value handle;
  napi_create_external(env, watcher, NULL, NULL, &handle);
  return handle;
}

static void on_closed(uv_handle_t *handle) { free(handle); }

FUNCTION(unwatch) {
  ARGUMENTS(1);
  struct watcher *watcher = to_external(env, argv[0]);
  napi_delete_reference(env, watcher->callback);
  uv_close((uv_handle_t *)&watcher->poll, on_closed);
  return NULL;
}

void export_files(napi_env env, napi_value exports) {
  EXPORT(lockByte);
  EXPORT(syncFileSystem);
  EXPORT(mountFuse);
  EXPORT(detachMount);
  EXPORT(readNow);
  EXPORT(sendRange);
  EXPORT(watch);
  EXPORT(unwatch);
}
