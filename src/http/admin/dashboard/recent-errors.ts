import type { ErrorRow } from '../../../browser/dashboard/snapshot.js';
import type { Failure } from '../../counters.js';

const MAX_OF_A_KIND = 10;

/** The latest errors, with repeats counted. The server's faults are kept apart, so that 404s cannot push them out. */
export class RecentErrors {
  private readonly faults = new Map<string, ErrorRow>();
  private readonly refusals = new Map<string, ErrorRow>();

  /** A problem's detail may quote the query, so only its title is kept. */
  add(name: string, { status, code, title }: Failure, at: number): void {
    const rows = status >= 500 ? this.faults : this.refusals;
    const key = `${code} ${name}`;
    const count = (rows.get(key)?.count ?? 0) + 1;
    rows.delete(key);
    rows.set(key, { at, status, code, title, name, count });
    const [oldest = ''] = rows.keys();
    if (rows.size > MAX_OF_A_KIND) rows.delete(oldest);
  }

  /** The latest first. */
  read(): ErrorRow[] {
    return [...this.refusals.values(), ...this.faults.values()].reverse().sort((a, b) => b.at - a.at);
  }
}
