const isRecord = (value) => typeof value === 'object' && value !== null && !Array.isArray(value);
const isPlain = (value) => isRecord(value) && Object.getPrototypeOf(value) === Object.prototype;

/** `found` without the keys that `wanted` does not name, and with each text that fits a pattern replaced by it. */
export function narrow(found, wanted) {
  if (wanted instanceof RegExp) return typeof found === 'string' && wanted.test(found) ? wanted : found;
  if (Array.isArray(wanted) && Array.isArray(found)) return found.map((each, index) => narrow(each, wanted[index]));
  if (isPlain(wanted) && isRecord(found))
    return Object.fromEntries(Object.entries(wanted).map(([key, value]) => [key, narrow(found[key], value)]));
  return found;
}

/**
 * Asserts the fields that `wanted` names, at any depth. Arrays must have the same length and strings must be equal; a
 * RegExp stands for any string that it matches. `t.match` would accept extra elements and longer strings.
 */
export function hasFields(t, found, wanted, message = 'has the fields') {
  t.currentAssert = hasFields;
  return t.strictSame(narrow(found, wanted), wanted, message, { whole: found });
}
