import { hashOf } from '../../drawn-size.js';
import type { Log } from '../../log.js';
import type { OtherHosts } from '../images/other-hosts.js';

/** Anyone can send a report, so the hosts that are counted and logged are few. */
const MOST = { counted: 200, logged: 20 };
const REPORTS_BEFORE_LOGGING = 3;

/** Tells the operator, once for each host, that pages keep showing heavy images which `remote.allow` would let it size. */
export class UnlistedHosts {
  private readonly reports = new Map<string, number>();
  private readonly logged: number[] = [];

  constructor(
    private readonly otherHosts: OtherHosts,
    private readonly log: Log,
  ) {}

  /** For the page script, so that it stops reporting them: hashes of the hosts already logged, or `*` for all hosts. */
  get heard(): string | undefined {
    return this.logged.length >= MOST.logged ? '*' : this.logged.join(' ') || undefined;
  }

  note(hosts: readonly string[]): void {
    const { reports, logged } = this;
    for (const host of new Set(hosts)) {
      const url = URL.parse(`https://${host}`);
      const isDone = logged.length >= MOST.logged || logged.includes(hashOf(host));
      if (!url || isDone || this.otherHosts.isListed(url)) continue;
      if (reports.size >= MOST.counted && !reports.has(host)) reports.clear();
      const count = (reports.get(host) ?? 0) + 1;
      reports.set(host, count);
      if (count < REPORTS_BEFORE_LOGGING) continue;
      logged.push(hashOf(host));
      this.log.info(
        `Visitors report heavy images from ${host}, which Rightsize leaves alone. ` +
          `If that host is yours, add it to the settings: remote: { allow: ['${host}'] }`,
      );
    }
  }
}
