// Argument and result plumbing for Node-API, shared by both addons.
#pragma once
#include <node_api.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define FUNCTION(name) static napi_value name(napi_env env, napi_callback_info info)
#define ARGUMENTS(count) \
  size_t argc = count;   \
  napi_value argv[count]; \
  napi_get_cb_info(env, info, &argc, argv, NULL, NULL)
#define EXPORT(name) export_function(env, exports, #name, name)

static inline void export_function(napi_env env, napi_value exports, const char *name, napi_callback call) {
  napi_value value;
  napi_create_function(env, name, NAPI_AUTO_LENGTH, call, NULL, &value);
  napi_set_named_property(env, exports, name, value);
}

static inline int64_t to_int(napi_env env, napi_value value) {
  int64_t result = -1;
  napi_get_value_int64(env, value, &result);
  return result;
}

static inline bool to_bool(napi_env env, napi_value value) {
  bool result = false;
  napi_get_value_bool(env, value, &result);
  return result;
}

static inline void *to_external(napi_env env, napi_value value) {
  void *result = NULL;
  napi_get_value_external(env, value, &result);
  return result;
}

static inline uint32_t length_of(napi_env env, napi_value list) {
  uint32_t length = 0;
  napi_get_array_length(env, list, &length);
  return length;
}

static inline napi_value element(napi_env env, napi_value list, uint32_t index) {
  napi_value value;
  napi_get_element(env, list, index, &value);
  return value;
}

// The caller frees the result.
static inline char *to_string(napi_env env, napi_value value) {
  size_t length = 0;
  napi_get_value_string_utf8(env, value, NULL, 0, &length);
  char *text = calloc(length + 1, 1);
  if (!text) abort();
  napi_get_value_string_utf8(env, value, text, length + 1, NULL);
  return text;
}

static inline napi_value number(napi_env env, double value) {
  napi_value result;
  napi_create_double(env, value, &result);
  return result;
}

// File names are bytes. Latin-1 maps each byte to one character, so none is lost.
static inline napi_value byte_string(napi_env env, const void *bytes, size_t length) {
  napi_value result;
  napi_create_string_latin1(env, bytes, length, &result);
  return result;
}

static inline napi_value array(napi_env env) {
  napi_value result;
  napi_create_array(env, &result);
  return result;
}

// Work for the thread pool. `run` gives the number that the promise resolves to; the job is then freed.
struct job {
  int64_t (*run)(struct job *job);
  int64_t result;
  napi_async_work work;
  napi_deferred deferred;
  napi_ref held;
};

static inline void job_execute(napi_env env, void *data) {
  (void)env;
  struct job *job = data;
  job->result = job->run(job);
}

static inline void job_complete(napi_env env, napi_status status, void *data) {
  (void)status;
  struct job *job = data;
  napi_resolve_deferred(env, job->deferred, number(env, job->result));
  napi_delete_reference(env, job->held);
  napi_delete_async_work(env, job->work);
  free(job);
}

// `held` is kept from the garbage collector until the job is done.
static inline napi_value job_start(napi_env env, struct job *job, napi_value held) {
  napi_value promise;
  napi_create_reference(env, held, 1, &job->held);
  napi_create_promise(env, &job->deferred, &promise);
  napi_create_async_work(env, NULL, byte_string(env, "ropkg", 5), job_execute, job_complete, job, &job->work);
  napi_queue_async_work(env, job->work);
  return promise;
}

static inline void *allocate(size_t size) {
  void *memory = calloc(1, size);
  if (!memory) abort();
  return memory;
}
