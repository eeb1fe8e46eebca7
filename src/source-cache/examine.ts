import type { Limits } from '../config/schema.js';
import { classify, needsClassifying } from '../imaging/pipeline/classify.js';
import { isCostlyToProbe, probe } from '../imaging/pipeline/probe.js';
import { decodingBytes } from '../plan/cost.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Encoders } from '../queues/encoders.js';
import type { Ticket } from '../queues/fair-queue.js';

/** Finds out what a file is. Whatever takes more than reading its header waits for an encoder. */
export async function examine(
  bytes: Buffer,
  limits: Limits,
  encoders: Encoders,
  ticket: Ticket,
): Promise<SourceInfo> {
  const probeNow = (): Promise<SourceInfo> => probe(bytes, limits);
  const header = await (isCostlyToProbe(bytes)
    ? encoders.run(ticket, 4 * bytes.length, probeNow)
    : probeNow());
  return needsClassifying(bytes, header)
    ? encoders.run(ticket, decodingBytes(header), () => classify(bytes, header))
    : header;
}
