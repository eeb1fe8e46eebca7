import { crc32 } from 'node:zlib';

/** A source, as caches know it. */
export interface Owner {
  readonly id: string;
  readonly path: string;
}

/** Names one stored thing that belongs to a source: a variant, a copy of it, or what is known of it. */
export interface Key {
  readonly owner: Owner;
  /** `<owner id>-<name>`: unique, and safe as a file name. */
  readonly id: string;
  /** Of the id. */
  readonly hash: number;
  /** For a variant, the digest of the file that it is made from. */
  readonly revision?: string;
}

export interface Entry<Meta = unknown> {
  /** Plain JSON. */
  readonly meta: Meta;
  readonly body: Buffer;
}

/** The entries of one source, or of every source whose path starts with a prefix. */
export type Selection = { readonly owner: Owner } | { readonly prefix: string };

/** A tier behind memory. It may forget anything at any time, and a fault in it is only a miss. */
export interface Store {
  get(key: Key): Promise<Entry | undefined>;
  /** Returns at once, and writes in the background if it must. */
  set(key: Key, entry: Entry): void;
  /** Rejects if an entry may have survived. */
  remove(selection: Selection): Promise<void>;
  /** Gives up on what is still unwritten after this long. */
  close(timeoutMs: number): Promise<void>;
}

export function keyOf({ id, path }: Owner, name: string, revision?: string): Key {
  const whole = [id, name].join('-');
  return { owner: { id, path }, id: whole, hash: crc32(whole) >> 1, revision };
}

export function selects(selection: Selection, owner: Owner): boolean {
  return 'owner' in selection ? selection.owner.id === owner.id : owner.path.startsWith(selection.prefix);
}
