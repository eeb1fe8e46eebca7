// Runs, in one process, the test files that scripts/test.js names. Starting one for each costs more than most of them do.
import { pathToFileURL } from 'node:url';

import t from 'tap';

// A file's own teardowns run when that file ends. Given them, tap would end the whole run at the next pause.
const teardowns: (() => unknown)[] = [];
t.teardown = (step) => teardowns.unshift(step);

for (const file of JSON.parse(process.env.TEST_FILES ?? '[]') as string[]) {
  await import(pathToFileURL(file).href);
  for (const step of teardowns.splice(0)) await step();
}
