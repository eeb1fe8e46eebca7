// Scores pairs of raw RGB files with calc-s2-rust, which prints as it works. The scores are the last line.
// node judge.js '[{ "reference": path, "candidate": path, "width": n, "height": n }]'
import { readFileSync } from 'node:fs';

// The package is an ES module that does not say so, which Node will not load from its file.
const inPackage = (name) => readFileSync(new URL(`../node_modules/calc-s2-rust/${name}`, import.meta.url));
const judge = await import(`data:text/javascript;base64,${inPackage('calc_s2_rust.js').toString('base64')}`);
const { memory } = judge.initSync(inPackage('calc_s2_rust_bg.wasm'));

const scores = JSON.parse(process.argv[2]).map((pair) => {
  for (const side of ['reference', 'candidate']) {
    const pixels = readFileSync(pair[side]);
    const at = judge.new_buffer(side, pixels.length);
    new Uint8Array(memory.buffer).set(pixels, at);
  }
  return judge.calc_s2('reference', 'candidate', pair.width, pair.height);
});
console.log(JSON.stringify(scores));
