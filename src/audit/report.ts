// An audit's findings as one HTML file, which loads nothing and runs nothing. It is pure.
import { escapeUTF8 } from 'entities/escape';

import { fileSize } from '../file-size.js';
import {
  change,
  counted,
  differencesOf,
  type Figures,
  type Findings,
  heavyByReason,
  pathOf,
  type Result,
  seconds,
  totalOf,
} from './findings.js';

class Markup {
  constructor(readonly text: string) {}
}

type Part = string | Markup | readonly Markup[];

/** Every string that goes into the template becomes text, so nothing from the audited site can become markup. */
function html(written: TemplateStringsArray, ...parts: Part[]): Markup {
  const textOf = (part: Part): string =>
    typeof part === 'string'
      ? escapeUTF8(part)
      : part instanceof Markup
        ? part.text
        : part.map(textOf).join('');
  return new Markup(String.raw({ raw: written }, ...parts.map(textOf)));
}

const STYLE = new Markup(`<style>
:root { color-scheme: light dark; --line: #8884; --soft: #8881; --good: light-dark(#0b7a5c, #4fd6ab); --bad: light-dark(#c42b1c, #ff9585) }
body { max-width: 1040px; margin: auto; padding: 24px 16px 64px; font: 16px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
h1 { margin: 0; font-size: clamp(22px, 5vw, 34px); line-height: 1.2 }
h2 { margin: 48px 0 8px; font-size: 20px }
h3 { margin: 32px 0 8px; font-size: 17px }
p, ul { margin: 8px 0 }
small, dt, figcaption, thead { opacity: 0.75; font-size: 14px; font-weight: 400 }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(220px, 1fr)); gap: 12px; margin: 24px 0 }
dl div { padding: 16px; border-radius: 10px; background: var(--soft) }
dd { margin: 0 }
dd b { display: block; font-size: 30px; line-height: 1.3 }
.good { color: var(--good) }
.bad { color: var(--bad) }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 8px 0 8px 10px; border-bottom: 1px solid var(--line); text-align: right; vertical-align: top }
th:first-child { padding-left: 0; text-align: left; font-weight: 400 }
thead { overflow-wrap: normal }
td span, figcaption span { display: inline-block; white-space: nowrap }
details { border-top: 1px solid var(--line); padding: 8px 0 }
summary { cursor: pointer }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 12px; margin: 8px 0 }
.phone { max-width: 640px }
figure { margin: 0; min-width: 0 }
img { display: block; box-sizing: border-box; width: 100%; border: 1px solid var(--line); border-radius: 6px }
</style>`);

function beforeAndAfter(before: string, after: string): Markup {
  return html`<span>${before} →</span> <span><b>${after}</b></span>`;
}

function headline(name: string, before: number, after: number, from: string, to: string): Markup {
  return html`<div>
    <dt>${name}</dt>
    <dd><b class="${after < before ? 'good' : ''}">${change(before, after)}</b>from ${from} to ${to}</dd>
  </div>`;
}

function headlines(phones: readonly Result[], differences: number): Markup {
  const [before, after] = [totalOf(phones, 'before'), totalOf(phones, 'after')];
  const paint =
    before.largestPaintMs && after.largestPaintMs
      ? [
          headline(
            'Largest paint on a slow phone',
            before.largestPaintMs,
            after.largestPaintMs,
            seconds(before),
            seconds(after),
          ),
        ]
      : [];
  return html`<dl>
    ${headline('Image bytes on a phone', before.imageBytes, after.imageBytes, fileSize(before.imageBytes), fileSize(after.imageBytes))}
    ${paint}
    <div>
      <dt>Differences found</dt>
      <dd>
        <b class="${differences === 0 ? 'good' : 'bad'}"
          >${differences === 0 ? 'None' : String(differences)}</b
        >on a phone, a laptop and a desktop
      </dd>
    </div>
  </dl>`;
}

function screenshot(name: string, file: Buffer, figures: Figures): Markup {
  const time = figures.largestPaintMs === undefined ? '' : `, ${seconds(figures)}`;
  return html`<figure>
    <figcaption>${name}: <span>${fileSize(figures.imageBytes)}${time}</span></figcaption>
    <img alt="${name}" src="data:image/jpeg;base64,${file.toString('base64')}" />
  </figure>`;
}

function screenOf({ screen, before, after, differences, screenshots }: Result): Markup {
  const isOpen = screen === 'phone' || differences.length > 0;
  return html`<details ${isOpen ? 'open' : ''}>
    <summary>
      On a ${screen}: ${change(before.imageBytes, after.imageBytes)} image
      bytes${differences.length > 0 ? html`, <b class="bad">${counted(differences.length, 'difference')}</b>` : ''}
    </summary>
    <div class="pair ${screen}">
      ${screenshot('Before', screenshots[0], before)}${screenshot('After', screenshots[1], after)}
    </div>
  </details>`;
}

function section(title: string, items: readonly Markup[]): Markup[] {
  return items.length > 0
    ? [
        html`<h2>${title}</h2>
          <ul>
            ${items}
          </ul>`,
      ]
    : [];
}

export function asHtml({ site, results, notes }: Findings, date: Date): string {
  const phones = results.filter(({ screen }) => screen === 'phone');
  const differences = differencesOf(results);
  const rows = phones.map(
    ({ url, before, after }, index) =>
      html`<tr>
        <th scope="row"><a href="#page-${String(index)}">${pathOf({ url })}</a></th>
        <td>${beforeAndAfter(fileSize(before.imageBytes), fileSize(after.imageBytes))}</td>
        <td>${beforeAndAfter(seconds(before), seconds(after))}</td>
      </tr>`,
  );
  const pages = phones.map(
    ({ url }, index) =>
      html`<h3 id="page-${String(index)}">${pathOf({ url })}</h3>
        ${results.filter((result) => result.url === url).map(screenOf)}`,
  );
  const heavy = heavyByReason(results).map(
    ({ why, images, bytes }) =>
      html`<li>
        <b>${counted(images.length, 'image')}, ${fileSize(bytes)}.</b> ${why}<br /><small
          >${images.map(({ url }) => url.split('?')[0]).join(', ')}</small
        >
      </li>`,
  );
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta
          http-equiv="Content-Security-Policy"
          content="default-src 'none'; img-src data:; style-src 'unsafe-inline'"
        />
        <title>Image audit of ${site}</title>
        ${STYLE}
      </head>
      <body>
        <h1>Image audit of ${site}</h1>
        <p>
          ${counted(phones.length, 'page')}, opened in a browser as they are and through Rightsize, on
          ${date.toLocaleDateString('en-GB', { dateStyle: 'long' })}.
        </p>
        ${headlines(phones, differences.length)}
        ${section(
          'Differences',
          differences.map(({ page, screens, text }) => html`<li><b>${page}</b> (${screens}): ${text}</li>`),
        )}
        <h2>On a slow phone</h2>
        <table>
          <thead>
            <tr>
              <th>Page</th>
              <th>Images</th>
              <th>Largest paint</th>
            </tr>
          </thead>
          <tbody>
            ${rows}
          </tbody>
        </table>
        ${section('Heavy images that were left alone', heavy)}
        ${section(
          'Notes',
          notes.map((note) => html`<li>${note}</li>`),
        )}
        <h2>Side by side</h2>
        ${pages}
        <h2>How this was measured</h2>
        <p>
          Each visit began with an empty cache and scrolled to the end of the page. Image bytes are all the
          images that the browser was sent. The largest paint is the time until the largest image or text of
          the first screen appeared, on a link of 1.6 Mbit/s with a round trip of 150 ms. It is from one
          visit, so small changes mean little. The headline is the median page's.
        </p>
        <p>
          “After” is once Rightsize had learned the page, with its quick first encodings. A running server
          goes on to make smaller files. A difference is a box that moved, an image that is missing or
          blurred, or a new error. Whatever also differs between two plain visits is not counted.
        </p>
      </body>
    </html> `.text;
}
