/** A message's headers, with their order, case and repeats. Methods take names in lower case. */
export class Fields {
  private readonly names: string[] = [];
  /** Names as they were written, and values, in turn. */
  private readonly list: string[] = [];

  /** `raw` has names and values in turn, as Node's `rawHeaders` does. */
  static of(raw: readonly string[], isKept: (name: string) => boolean = () => true): Fields {
    const fields = new Fields();
    for (let at = 0; at < raw.length; at += 2) {
      const written = raw[at] ?? '';
      const name = written.toLowerCase();
      if (!isKept(name)) continue;
      fields.names.push(name);
      fields.list.push(written, raw[at + 1] ?? '');
    }
    return fields;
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

  /** With no value, it only deletes. */
  set(name: string, value: string | undefined): this {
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

  /** Gives a copy. */
  filter(isKept: (name: string) => boolean): Fields {
    const fields = new Fields();
    this.names.forEach((name, at) => {
      if (!isKept(name)) return;
      fields.names.push(name);
      fields.list.push(this.list[2 * at] ?? '', this.list[2 * at + 1] ?? '');
    });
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
