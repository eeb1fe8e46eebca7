import { median } from '../lib/report.js';

export interface Measure {
  readonly title: string;
  readonly better: 'more' | 'less';
  readonly digits: number;
  readonly isCharted?: boolean;
}

export const US = 'Rightsize';

/** Every figure of a run, by measure and server, with a value for each round. */
export class Results {
  private readonly values = new Map<Measure, Map<string, number[]>>();

  get measures(): Measure[] {
    return [...this.values.keys()];
  }

  add(measure: Measure, server: string, value: number): void {
    const servers = this.values.get(measure) ?? new Map<string, number[]>();
    this.values.set(measure, servers.set(server, [...(servers.get(server) ?? []), value]));
  }

  medians(measure: Measure): Map<string, number> {
    return new Map([...(this.values.get(measure) ?? [])].map(([server, rounds]) => [server, median(rounds)]));
  }

  /** Ours against a peer's, or against ours in another measure, round by round. */
  ratios(measure: Measure, peer: string, peerMeasure = measure): number[] {
    const theirs = this.values.get(peerMeasure)?.get(peer) ?? [];
    return (this.values.get(measure)?.get(US) ?? []).map((value, round) => value / (theirs[round] ?? NaN));
  }

  /** The peer that does best in a measure, and whether it beats us. */
  rival(measure: Measure): { name: string; ratio: number; isAhead: boolean } {
    const sign = measure.better === 'more' ? 1 : -1;
    const peers = [...this.medians(measure)].filter(([name]) => name !== US);
    const [name = ''] = peers.sort(([, a], [, b]) => sign * (b - a))[0] ?? [];
    const ratio = median(this.ratios(measure, name));
    return { name, ratio, isAhead: sign * (ratio - 1) < 0 };
  }
}

export function figure(value: number, { digits }: Measure): string {
  return value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });
}
