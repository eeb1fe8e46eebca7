/** Settings as they were given in one place: a file, the environment or the flags. */
export interface Layer {
  readonly values: Tree;
  /** Where the value at `path` was given, for an error message. */
  readonly locate: (path: readonly PropertyKey[]) => string;
}

export type Tree = Record<string, unknown>;

export function isTree(input: unknown): input is Tree {
  return typeof input === 'object' && input !== null && !Array.isArray(input);
}

export function valueAt(tree: unknown, path: readonly PropertyKey[]): unknown {
  let node = tree;
  for (const key of path) {
    if (typeof node !== 'object' || node === null) return undefined;
    node = (node as Record<PropertyKey, unknown>)[key];
  }
  return node;
}

export function treeOf(path: readonly string[], leaf: unknown): Tree {
  return path.reduceRight((inner, key) => ({ [key]: inner }), leaf) as Tree;
}

/** Sections merge key by key; anything else in `over` replaces. A key with no value counts as left out. */
export function merge(under: Tree, over: Tree): Tree {
  const merged = new Map(Object.entries(under));
  for (const [key, next] of Object.entries(over)) {
    const previous = merged.get(key);
    if (isTree(next)) merged.set(key, merge(isTree(previous) ? previous : {}, next));
    else if (Array.isArray(next)) merged.set(key, next.map(withoutEmptyKeys));
    else if (next !== null && next !== undefined) merged.set(key, next);
  }
  return Object.fromEntries(merged);
}

function withoutEmptyKeys(item: unknown): unknown {
  return isTree(item) ? merge({}, item) : item;
}
