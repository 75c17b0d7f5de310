/** Wraps a costly function so that it remembers its latest results. */
export function withRecent<Key, Value>(count: number, make: (key: Key) => Value): (key: Key) => Value {
  const known = new Map<Key, Value>();
  return (key) => {
    const value = known.get(key) ?? make(key);
    known.delete(key);
    known.set(key, value);
    if (known.size > count) known.delete(known.keys().next().value as Key);
    return value;
  };
}
