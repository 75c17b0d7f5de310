{
  "variables": {"sanitize%": 0},
  "target_defaults": {
    "cflags": ["-std=gnu11", "-O2", "-Wall", "-Wextra", "-Werror"],
    "defines": ["_GNU_SOURCE", "NAPI_VERSION=8"],
    "conditions": [
      ["sanitize==1", {
        "cflags": ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
        "ldflags": ["-fsanitize=address,undefined"]
      }]
    ]
  },
  "targets": [
    {
      "target_name": "system",
      "sources": ["base/native/module.c", "base/native/files.c", "base/native/hash.c", "base/native/process.c"]
    },
    {
      "target_name": "squashfs",
      "sources": ["squashfs/native/image.c", "squashfs/native/metadata.c", "squashfs/native/blocks.c"],
      "libraries": ["-lsquashfs", "-ldl"]
    },
    {
      "target_name": "launch",
      "type": "executable",
      "sources": ["sandbox/native/launch.c"],
      "ldflags": ["-static", "-s"],
      "ldflags!": ["-rdynamic"]
    }
  ]
}
