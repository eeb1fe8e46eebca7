// Image bytes of whole pages in Chromium, against the ideal: npm run bench -- pages [site folders...]
// A folder of photos with no HTML becomes a card grid. BENCH_VERBOSE=1 lists the images that went wrong.
// It judges with the code of `rightsize audit`, which shares none with the page script.
import { machine } from './lib/report.js';
import { launchChromium } from './pages/browser.js';
import { measureSite, type Result } from './pages/measure.js';
import { chooseSites } from './pages/sites.js';
import { printFindings, printSite, printTotals } from './pages/tables.js';

const sites = await chooseSites(process.argv.slice(2));
const browser = await launchChromium();
console.log(
  `Chromium ${browser.version()}, ${machine()}. Drafts only. Brackets hold the ratio to the ideal.`,
);
const all: Result[] = [];
try {
  for (const site of sites) {
    const results = await measureSite(browser, site);
    printSite(site.name, results);
    if (process.env.BENCH_VERBOSE === '1') printFindings(results);
    all.push(...results);
  }
} finally {
  await browser.close();
}
printTotals(all);
