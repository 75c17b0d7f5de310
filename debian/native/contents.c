// Finds the names of the files in a block of a Contents index. Debian has seven million lines, and JavaScript takes four
// times as long over them.
#include "../../base/native/napi.h"

// A name sets this many bits, all in one word of the filter.
enum { BITS_PER_NAME = 5 };

struct filter {
  uint32_t *words;
  size_t length;
};

static uint64_t mix(uint64_t hash, uint64_t word) {
  hash = (hash ^ word) * 0x9e3779b97f4a7c15;
  return hash ^ hash >> 32;
}

static uint64_t hash_of(const char *start, const char *end) {
  uint64_t hash = end - start, word;
  for (; end - start >= 8; start += 8) {
    memcpy(&word, start, 8);
    hash = mix(hash, word);
  }
  for (word = 0; start < end; start++) word = word << 8 | (uint8_t)*start;
  return mix(mix(hash, word), 0);
}

static void add_name(struct filter filter, const char *start, const char *end) {
  uint64_t hash = hash_of(start, end);
  uint32_t bits = 0;
  for (int each = 0; each < BITS_PER_NAME; each++) bits |= 1u << (hash >> 5 * each & 31);
  filter.words[(hash >> 32) * filter.length >> 32] |= bits;
}

static bool is_blank(char byte) { return byte == ' ' || byte == '\t'; }

// A line is a path, blanks, and a list of packages. The path may have blanks too, so it is found from the end.
static const char *end_of_path(const char *line, const char *end) {
  while (end > line && !is_blank(end[-1])) end--;
  while (end > line && is_blank(end[-1])) end--;
  return end;
}

static const char *start_of_name(const char *line, const char *end) {
  const char *slash = memrchr(line, '/', end - line);
  return slash ? slash + 1 : line;
}

static bool is_named(const char *start, const char *end, const char *name) {
  return (size_t)(end - start) == strlen(name) && memcmp(start, name, end - start) == 0;
}

// Adds the file's name to the filter, alone and with its folder's. Returns whether that folder is one for programs.
static bool scan_line(struct filter filter, const char *line, const char *line_end) {
  const char *end = end_of_path(line, line_end);
  const char *name = start_of_name(line, end);
  add_name(filter, name, end);
  if (name == line) return false;
  const char *folder = start_of_name(line, name - 1);
  add_name(filter, folder, end);
  return is_named(folder, name, "bin/") || is_named(folder, name, "sbin/") || is_named(folder, name, "games/");
}

// scanBlock(lines, filter): fills a Bloom filter, which is a Uint32Array that is not empty. Returns the offset of each
// line that may be a program's. Text after the last newline is ignored.
FUNCTION(scanBlock) {
  ARGUMENTS(2);
  char *text;
  size_t size;
  struct filter filter;
  napi_get_buffer_info(env, argv[0], (void **)&text, &size);
  napi_get_typedarray_info(env, argv[1], NULL, &filter.length, (void **)&filter.words, NULL, NULL);
  napi_value programs = array(env);
  uint32_t count = 0;
  for (const char *line = text, *end; size > 0 && (end = memchr(line, '\n', text + size - line)); line = end + 1)
    if (scan_line(filter, line, end)) napi_set_element(env, programs, count++, number(env, line - text));
  return programs;
}

NAPI_MODULE_INIT() {
  EXPORT(scanBlock);
  return exports;
}
