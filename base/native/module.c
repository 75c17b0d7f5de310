#include "system.h"

NAPI_MODULE_INIT() {
  export_files(env, exports);
  export_hash(env, exports);
  export_memory(env, exports);
  export_process(env, exports);
  export_sockets(env, exports);
  return exports;
}
