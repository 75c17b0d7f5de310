// System calls that Node lacks. Each returns a negative errno on failure.
#pragma once
#include <errno.h>

#include "napi.h"

static inline napi_value outcome(napi_env env, int64_t result) { return number(env, result < 0 ? -errno : result); }

void export_files(napi_env env, napi_value exports);
void export_hash(napi_env env, napi_value exports);
void export_process(napi_env env, napi_value exports);
void export_sockets(napi_env env, napi_value exports);
void export_memory(napi_env env, napi_value exports);
