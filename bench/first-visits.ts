// What a phone gets on a page that nobody has opened: npm run bench -- first-visits [shop] [magazine] [folders...] [--rounds 2]
// Phones first visit five other pages of the site. Each round is a new page. It exits with 1 if a goal is missed.
import { parseArgs } from 'node:util';

import { measureSite, TEACHERS } from './first-visits/measure.js';
import { siteOf } from './first-visits/sites.js';
import { printGoals, printRounds } from './first-visits/tables.js';
import { TEMPLATES } from './first-visits/templates.js';
import { positive } from './lib/arguments.js';
import { requireTools } from './lib/processes.js';
import { machine } from './lib/report.js';
import { launchChromium } from './pages/browser.js';
import { makeCertificate } from './paints/front.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '2' } },
});
const rounds = Math.ceil(positive('--rounds', values.rounds));

requireTools('nginx', 'openssl');
const browser = await launchChromium(makeCertificate());
console.log(`Chromium ${browser.version()}, ${machine()}. Drafts only.`);
try {
  for (const argument of positionals.length > 0 ? positionals : TEMPLATES.keys()) {
    const site = await siteOf(argument, TEACHERS + rounds);
    const measured = await measureSite(browser, site);
    printRounds(measured);
    if (!printGoals(site.name, measured)) process.exitCode = 1;
  }
} finally {
  await browser.close();
}
