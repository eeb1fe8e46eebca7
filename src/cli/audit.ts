import { accessSync, constants, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';

import { auditPage, onEveryScreen } from '../audit/audit.js';
import { firstLineOf } from '../audit/browser.js';
import { DESKTOP } from '../audit/devices.js';
import { fetchFrom, obstacleAt } from '../audit/fetching.js';
import { counted, pathOf, type Result } from '../audit/findings.js';
import { asHtml } from '../audit/report.js';
import { samplePages } from '../audit/sample.js';
import { withVisitors } from '../audit/session.js';
import { directRoute, openTarget, readTarget, type Target } from '../audit/target.js';
import { asJson, asText, printable } from '../audit/terminal.js';
import type { Visitors } from '../audit/visit.js';
import { integer } from '../config/values.js';
import { compileRules } from '../dialects/rules.js';
import { SettingsError } from '../errors.js';
import { readFlag, type SettingsFlags, settingsFrom } from './flags.js';

export interface VisitFlags {
  readonly pages?: string;
  readonly browser?: string;
}

export interface AuditFlags extends SettingsFlags, VisitFlags {
  readonly report: string;
  readonly json?: boolean;
}

const USUAL_PAGES = 10;

/** Progress goes to the standard error, which leaves the output to the findings. */
function tell(line: string): void {
  console.error(printable(line));
}

function countOf({ pages }: VisitFlags): number {
  return readFlag('pages', pages, integer(1, 1000)) ?? USUAL_PAGES;
}

/** The first page, after such redirects as to HTTPS or to `www`. It throws if a visitor cannot open that. */
async function landingOf(given: URL): Promise<URL> {
  const page = await fetchFrom(directRoute(given), given);
  const obstacle = obstacleAt(given, page);
  if (obstacle !== undefined) throw new SettingsError(printable(obstacle));
  return Object.assign(new URL(page.url), { username: given.username, password: given.password, hash: '' });
}

/** Gives each page of a sample to `work`, one at a time. A page that fails is noted, and the rest go on. */
async function forEachPage(
  { target, visitors, isStopping }: { target: Target; visitors: Visitors; isStopping: AbortSignal },
  count: number,
  note: (sentence: string) => void,
  work: (url: URL) => Promise<void>,
): Promise<void> {
  tell('Choosing pages…');
  const drawnLinks = async (url: URL): Promise<URL[]> =>
    (await visitors.visit({ url, device: DESKTOP, route: target.plain })).links.flatMap(
      (href) => URL.parse(href) ?? [],
    );
  const pages = await samplePages(target, count, drawnLinks, note);
  for (const [index, url] of pages.entries()) {
    tell(`[${index + 1}/${pages.length}] ${pathOf({ url })}`);
    await work(url).catch((error: unknown) => {
      isStopping.throwIfAborted();
      note(`${pathOf({ url })} was passed over, because ${firstLineOf(error)}.`);
    });
  }
}

function refuseUnwritable(path: string): void {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory()) throw new Error('It is a folder');
    accessSync(stats ? path : dirname(path), constants.W_OK);
  } catch {
    throw new SettingsError(`--report: expected a file that can be written, found "${path}"`);
  }
}

/** Gives the exit code: 0 for no difference, and 1 for a difference. It throws if it could not run. */
export async function audit(given: string, flags: AuditFlags): Promise<number> {
  const [count, named] = [countOf(flags), readTarget(given)];
  refuseUnwritable(flags.report);
  const start = typeof named === 'string' ? undefined : await landingOf(named);
  const settings = settingsFrom(start ? new URL('/', start).href : given, { ...flags, site: true });
  const rules = compileRules(settings);
  const [results, notes]: [Result[], string[]] = [[], []];
  const note = (sentence: string): void => {
    notes.push(sentence);
    // Otherwise the notes follow the table.
    if (flags.json) tell(sentence);
  };
  try {
    await withVisitors(flags.browser, async (visitors, scratch, isStopping) => {
      const target = await openTarget(settings, scratch, start);
      await forEachPage({ target, visitors, isStopping }, count, note, async (url) => {
        results.push(...(await auditPage(url, visitors, target, rules, note)));
      }).finally(target.close);
    });
  } finally {
    if (results.length === 0 && !flags.json) notes.forEach(tell);
  }
  if (results.length === 0) throw new SettingsError('No page could be measured.');
  const findings = { site: start?.host ?? basename(resolve(given)), results, notes };
  console.log(flags.json ? asJson(findings) : `\n${asText(findings)}\n`);
  writeFileSync(flags.report, asHtml(findings, new Date()));
  tell(`The report, with screenshots, is in ${flags.report}`);
  return results.some(({ differences }) => differences.length > 0) ? 1 : 0;
}

/** Teaches a running Rightsize its site's pages, and has it make their drafts. */
export async function warmByVisiting(given: string, flags: VisitFlags): Promise<void> {
  const [count, named] = [countOf(flags), readTarget(given)];
  if (typeof named === 'string')
    throw new SettingsError(`--visit: expected the URL of a running site, found the folder "${given}"`);
  const landing = await landingOf(named);
  const route = directRoute(landing);
  const start = Object.assign(landing, { username: '', password: '' });
  const target = { start, plain: route, through: route, close: () => Promise.resolve() };
  const made = { pages: 0, images: new Set<string>() };
  await withVisitors(flags.browser, (visitors, _, isStopping) =>
    forEachPage({ target, visitors, isStopping }, count, tell, async (url) => {
      const visits = await onEveryScreen((device) => visitors.teach({ url, device, route }));
      if (!visits.some(({ hasScript }) => hasScript)) throw new Error("it lacks Rightsize's script");
      made.pages++;
      for (const one of visits.flatMap(({ downloads }) => downloads))
        if (one.variant) made.images.add(`${one.url} ${one.width}`);
    }),
  );
  if (made.pages === 0)
    throw new SettingsError(
      `No page was warmed. Is Rightsize running in front of ${start.origin}, with --site?`,
    );
  console.log(
    `Rightsize has learned ${counted(made.pages, 'page')} on three screens, and has ${counted(made.images.size, 'image size')} ready.`,
  );
}
