/** Small real projects in four languages, each with a C dependency. Every one prints the release of zlib that it uses. */
export const PACKAGES = [
  ...['build-essential', 'cmake', 'pkgconf', 'zlib1g-dev'],
  ...['python3', 'python3-dev', 'python3-setuptools'],
  ...['nodejs', 'node-gyp'],
  ...['cargo', 'librust-cc-dev', 'librust-libc-dev', 'librust-libz-sys-dev'],
];

export const PROJECTS = {
  'C++ with CMake': {
    files: {
      'CMakeLists.txt': `cmake_minimum_required(VERSION 3.20)
project(demo CXX)
find_package(ZLIB REQUIRED)
add_executable(demo demo.cpp)
target_link_libraries(demo ZLIB::ZLIB)
`,
      'demo.cpp': `#include <iostream>
#include <thread>
#include <zlib.h>
int main() { std::thread([] { std::cout << ZLIB_VERSION << ' ' << zlibVersion() << '\\n'; }).join(); }
`,
    },
    build: 'cmake -B build && make -C build',
    run: 'build/demo',
  },
  'a Python extension': {
    files: {
      'setup.py': `from setuptools import Extension, setup
setup(name="demo", ext_modules=[Extension("demo", ["demo.c"], libraries=["z"])])
`,
      'demo.c': `#include <Python.h>
#include <zlib.h>
static PyObject *release(PyObject *self, PyObject *none) { return PyUnicode_FromFormat("%s %s", ZLIB_VERSION, zlibVersion()); }
static PyMethodDef methods[] = {{"release", release, METH_NOARGS}, {0}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "demo", NULL, -1, methods};
PyMODINIT_FUNC PyInit_demo(void) { return PyModule_Create(&module); }
`,
    },
    build: 'python3 setup.py build_ext --inplace',
    run: "python3 -c 'import demo; print(demo.release())'",
  },
  'a Node addon': {
    files: {
      'binding.gyp': '{"targets": [{"target_name": "demo", "sources": ["demo.c"], "libraries": ["-lz"]}]}\n',
      'demo.c': `#include <node_api.h>
#include <stdio.h>
#include <zlib.h>
NAPI_MODULE_INIT() {
  char text[64];
  napi_value release;
  snprintf(text, sizeof text, "%s %s", ZLIB_VERSION, zlibVersion());
  napi_create_string_utf8(env, text, NAPI_AUTO_LENGTH, &release);
  return release;
}
`,
    },
    build: 'node-gyp configure build',
    run: `node -p 'require("./build/Release/demo.node")'`,
  },
  'a Rust crate': {
    files: {
      '.cargo/config.toml': `[source.crates-io]
replace-with = "debian"
[source.debian]
directory = "/usr/share/cargo/registry"
`,
      'Cargo.toml': `[package]
name = "demo"
version = "0.1.0"
edition = "2021"
[dependencies]
libz-sys = "1"
[build-dependencies]
cc = "1"
`,
      'build.rs': 'fn main() { cc::Build::new().file("header.c").compile("header"); }\n',
      'header.c': '#include <zlib.h>\nconst char *in_header(void) { return ZLIB_VERSION; }\n',
      'src/main.rs': `use std::{ffi::CStr, os::raw::c_char};
extern "C" { fn in_header() -> *const c_char; }
fn main() {
    let text = |pointer| unsafe { CStr::from_ptr(pointer) }.to_string_lossy();
    println!("{} {}", text(unsafe { in_header() }), text(unsafe { libz_sys::zlibVersion() }));
}
`,
    },
    build: 'cargo build --offline',
    run: 'target/debug/demo',
  },
};
