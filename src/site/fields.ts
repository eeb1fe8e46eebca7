/** A message's headers, with their order, case and repeats. Methods take names in lower case. */
export class Fields {
  private constructor(
    private readonly names: string[] = [],
    /** Names as they were written, and values, in turn. */
    private readonly list: string[] = [],
  ) {}

  /** `raw` has names and values in turn, as Node's `rawHeaders` does. */
  static of(raw: readonly string[]): Fields {
    const names = [];
    for (let at = 0; at < raw.length; at += 2) names.push((raw[at] ?? '').toLowerCase());
    return new Fields(names, raw.slice());
  }

  get raw(): string[] {
    return this.list;
  }

  has(name: string): boolean {
    return this.names.includes(name);
  }

  /** Repeated lines are joined, as for a header that is a list. */
  get(name: string, separator = ', '): string | undefined {
    let joined: string | undefined;
    for (let at = this.names.indexOf(name); at >= 0; at = this.names.indexOf(name, at + 1)) {
      const value = this.list[2 * at + 1] ?? '';
      joined = joined === undefined ? value : joined + separator + value;
    }
    return joined;
  }

  /** The items of a header that is a list, in lower case. */
  words(name: string): string[] {
    return (
      this.get(name)
        ?.toLowerCase()
        .match(/[^\s,]+/g) ?? []
    );
  }

  add(name: string, value: string): this {
    this.names.push(name);
    this.list.push(name, value);
    return this;
  }

  /** An existing header keeps its place in the order. With no value, the header is deleted. */
  set(name: string, value: string | undefined): this {
    const at = this.names.indexOf(name);
    if (value !== undefined && at === this.names.lastIndexOf(name)) {
      if (at < 0) return this.add(name, value);
      this.list[2 * at + 1] = value;
      return this;
    }
    this.delete(name);
    return value === undefined ? this : this.add(name, value);
  }

  delete(name: string): this {
    for (let at = this.names.indexOf(name); at >= 0; at = this.names.indexOf(name, at)) {
      this.names.splice(at, 1);
      this.list.splice(2 * at, 2);
    }
    return this;
  }

  deleteAll(pattern: RegExp): this {
    for (const name of this.names.filter((one) => pattern.test(one))) this.delete(name);
    return this;
  }

  copy(): Fields {
    return new Fields(this.names.slice(), this.list.slice());
  }

  /** Gives a copy. */
  filter(isKept: (name: string) => boolean): Fields {
    const fields = new Fields();
    for (let at = 0; at < this.names.length; at++) {
      const name = this.names[at] ?? '';
      if (!isKept(name)) continue;
      fields.names.push(name);
      fields.list.push(this.list[2 * at] ?? '', this.list[2 * at + 1] ?? '');
    }
    return fields;
  }

  /** Gives a copy with these lines in place of any of the same names. */
  with(newer: Fields): Fields {
    const fields = this.filter((name) => !newer.has(name));
    fields.names.push(...newer.names);
    fields.list.push(...newer.list);
    return fields;
  }

  /** Adds to `Vary`, which stays one line since some caches read no more. */
  varyBy(names: readonly string[]): this {
    const known = this.words('vary');
    const added = names.filter((name) => !known.includes(name.toLowerCase()));
    if (added.length === 0 || known.includes('*')) return this;
    return this.set('vary', (known.length > 0 ? [this.get('vary'), ...added] : added).join(', '));
  }
}
