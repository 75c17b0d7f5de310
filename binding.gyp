# npm builds this file by itself. package.json must have no install or prepare script: with one, npm's
# `install --global git+...` links the package to its temporary clone and then deletes that.
{
  "variables": {"sanitize%": 0, "checked": "<!(sh scripts/check-system.sh)"},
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
      "target_name": "bundle",
      "type": "none",
      "actions": [{
        "action_name": "bundle",
        "inputs": ["scripts/bundle.ts"],
        "outputs": ["dist/modules.pack"],
        "action": ["sh", "-c", "esbuild scripts/bundle.ts --bundle --platform=node --packages=external --outfile=build/bundle.js && node build/bundle.js"]
      }]
    },
    {
      "target_name": "system",
      "sources": ["base/native/module.c", "base/native/files.c", "base/native/hash.c", "base/native/memory.c", "base/native/process.c", "base/native/sockets.c"]
    },
    {
      "target_name": "squashfs",
      "sources": ["squashfs/native/image.c", "squashfs/native/metadata.c", "squashfs/native/blocks.c", "squashfs/native/codecs.c"],
      "libraries": ["-lsquashfs", "-ldl"]
    },
    {
      "target_name": "init",
      "type": "executable",
      "sources": ["<!@(ls initrd/init/*.c)"],
      "ldflags": ["-static", "-s"],
      "ldflags!": ["-rdynamic"]
    },
    {
      "target_name": "ropkg",
      "type": "executable",
      "sources": ["<!@(ls sandbox/front/*.c)"],
      "ldflags": ["-static", "-s"],
      "ldflags!": ["-rdynamic"],
      "actions": [{
        "action_name": "place",
        "inputs": ["scripts/place-front.sh"],
        "outputs": ["<(PRODUCT_DIR)/node-command"],
        "action": ["sh", "scripts/place-front.sh"]
      }]
    },
    {
      "target_name": "launch",
      "type": "executable",
      "sources": ["sandbox/native/launch.c", "sandbox/native/build.c"],
      "ldflags": ["-static", "-s"],
      "ldflags!": ["-rdynamic"]
    }
  ]
}
