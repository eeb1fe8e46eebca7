// Opens one page on each screen, as it is and through Rightsize, and compares the two.
import type { Rules } from '../plan/rules.js';
import { firstLineOf } from './browser.js';
import { type Device, DEVICES, PHONE } from './devices.js';
import { inBrief, lastingDifferences } from './differences.js';
import { type Figures, pathOf, type Result } from './findings.js';
import { heavyImagesIn } from './left-alone.js';
import { bytesOf } from './needs.js';
import type { Target } from './target.js';
import type { Trip, Visit, Visitors } from './visit.js';

/** A difference counts only once it has lasted through this many visits of each kind. */
const MOST_VISITS = 4;

/** The timed visit is one more. */
const PHONE_LESSONS = 3;

function figuresOf(visit: Visit): Figures {
  return { imageBytes: bytesOf(visit), largestPaintMs: visit.largestPaintMs };
}

/** Unlike `Promise.all`, it leaves no visit running when one fails. */
export async function onEveryScreen<T>(work: (device: Device) => Promise<T>): Promise<T[]> {
  const tasks = DEVICES.map(work);
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}

async function compare(
  url: URL,
  visitors: Visitors,
  { plain, through }: Target,
  rules: Rules,
  note: (sentence: string) => void,
): Promise<Result[]> {
  const taught = await onEveryScreen(async (device) => {
    const before = device === PHONE ? undefined : await visitors.visit({ url, device, route: plain });
    const trip = { url, device, route: through, isRestless: before?.isRestless };
    return { before, after: await visitors.teach(trip, before ? undefined : PHONE_LESSONS) };
  });
  const isRestless = taught.every(({ before }) => before?.isRestless !== false);
  const tripOf = (device: Device, route: Trip['route']): Trip => ({ url, device, route, isRestless });
  // These two wait for their links and not for a core, so they can go side by side. Nothing else runs meanwhile.
  const timed = (route: Trip['route']): Promise<Visit> =>
    visitors.visit({ ...tripOf(PHONE, route), isTimed: true });
  const [slowBefore, slowAfter] = await Promise.all([timed(plain), timed(through)]);
  const name = pathOf({ url });
  if (isRestless)
    note(`${name} never goes quiet: its requests keep coming, so it was measured while they did.`);
  if (slowBefore.refusedWrites > 0)
    note(
      `${name} sends requests that could change something, such as POST. They were refused, so the page may lack some of its content.`,
    );

  return onEveryScreen(async (device) => {
    const own = taught[DEVICES.indexOf(device)];
    const [before, after] = own?.before ? [own.before, own.after] : [slowBefore, slowAfter];
    const [befores, afters] = [[before], [after]];
    const lasting = (): ReturnType<typeof lastingDifferences> => lastingDifferences(befores, afters, device);
    // Plain visits come one after another, or a hero that alternates could keep step with them.
    while (befores.length < MOST_VISITS && lasting().size > 0)
      befores.push(await visitors.visit(tripOf(device, plain)));
    while (afters.length < MOST_VISITS && lasting().size > 0)
      afters.push(await visitors.visit(tripOf(device, through)));
    return {
      url,
      screen: device.name,
      before: figuresOf(before),
      after: figuresOf(after),
      differences: inBrief(lasting()),
      heavy: heavyImagesIn(url, before, after, device, rules),
      screenshots: [before.screenshot, after.screenshot],
    };
  });
}

/** It throws for a page that cannot be opened as it is. One that fails only through Rightsize has a difference. */
export async function auditPage(...given: Parameters<typeof compare>): Promise<Result[]> {
  const [url, visitors, { plain }] = given;
  try {
    return await compare(...given);
  } catch {
    const before = await visitors.visit({ url, device: PHONE, route: plain });
    return compare(...given).catch((error: unknown) => {
      const text = `The page fails through Rightsize: ${firstLineOf(error)}`;
      const [figures, screenshots] = [figuresOf(before), [before.screenshot, Buffer.alloc(0)] as const];
      return [
        {
          url,
          screen: 'phone',
          before: figures,
          after: figures,
          differences: [{ kind: 'error', text }],
          heavy: [],
          screenshots,
        },
      ];
    });
  }
}
