import { stringify } from 'yaml';

import { cacheFolder } from '../config/load.js';
import { describeBudget } from '../config/memory.js';
import { jsonSchema } from '../config/outline.js';
import { redactAt } from '../config/secrets.js';
import { createMounts } from '../dialects/mounts.js';
import { compileRules } from '../dialects/rules.js';
import { siteMounts } from '../site/mounts.js';
import { SourceRouter } from '../sources/source-router.js';
import { checkUrls } from './check-urls.js';
import { type SettingsFlags, settingsFrom } from './flags.js';

/** Fails as `serve` would, or prints the settings that it would run with. */
export async function check(
  source: string | undefined,
  flags: SettingsFlags & { schema?: boolean; urls?: string },
): Promise<void> {
  if (flags.schema) {
    console.log(JSON.stringify(jsonSchema(), null, 2));
    return;
  }
  const settings = settingsFrom(source, flags);
  const rules = compileRules(settings);
  const mounts = await createMounts(rules, console, settings.site ? siteMounts(rules) : []);
  const sources = await SourceRouter.open(settings);
  // Only its paths are looked at.
  await sources.close();
  if (flags.urls !== undefined) {
    await checkUrls(flags.urls, { rules, mounts, sources });
    return;
  }
  const effective = { ...settings, cache: { ...settings.cache, dir: cacheFolder(settings) } };
  console.log(`# The settings are valid. Sizes are in bytes and times in seconds.`);
  const budget = describeBudget(settings);
  if (budget) console.log(`# ${budget}`);
  process.stdout.write(stringify(redactAt([], effective)));
}
