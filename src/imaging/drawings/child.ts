// Draws one SVG and ends.
import { raiseOomScore } from '../../oom-score.js';
import { messageOf, Problem } from '../../errors.js';
import { sampleOf } from '../faces/find-faces.js';
import { describe } from '../pipeline/describe.js';
import { render } from '../pipeline/render.js';
import type { Drawing, Drawn } from './messages.js';

async function draw(drawing: Drawing): Promise<Drawn<unknown>> {
  try {
    if ('bytes' in drawing) return { result: await sampleOf(drawing) };
    return { result: await ('limits' in drawing ? render(drawing) : describe(drawing.source, drawing.plan)) };
  } catch (error) {
    const { code, detail, cause } = Problem.from(error, 'internal');
    return { code, detail, cause: messageOf(cause ?? error) };
  }
}

process.title = 'rightsize-draw';
// After the refining process, and before the server.
raiseOomScore(900);
// An ordinary exit would wait for the drawing.
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
process.on('message', (drawing: Drawing) => void draw(drawing).then((drawn) => process.send?.(drawn)));
