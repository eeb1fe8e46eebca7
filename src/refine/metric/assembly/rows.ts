// A row is 32-bit floats, read four at a time, with room after its width for a read or write that overshoots.

export function rowBytes(width: i32): usize {
  return <usize>((width + 3) & ~3) * 4 + 32;
}

export function allocateZeros(size: usize): usize {
  const start = heap.alloc(size);
  memory.fill(start, 0, size);
  return start;
}

/** Stores four vectors as the columns of a square. */
export function storeTransposed(out: usize, a: v128, b: v128, c: v128, d: v128): void {
  const abLow = f32x4.shuffle(a, b, 0, 4, 1, 5);
  const cdLow = f32x4.shuffle(c, d, 0, 4, 1, 5);
  const abHigh = f32x4.shuffle(a, b, 2, 6, 3, 7);
  const cdHigh = f32x4.shuffle(c, d, 2, 6, 3, 7);
  v128.store(out, f32x4.shuffle(abLow, cdLow, 0, 1, 4, 5));
  v128.store(out, f32x4.shuffle(abLow, cdLow, 2, 3, 6, 7), 16);
  v128.store(out, f32x4.shuffle(abHigh, cdHigh, 0, 1, 4, 5), 32);
  v128.store(out, f32x4.shuffle(abHigh, cdHigh, 2, 3, 6, 7), 48);
}

/** Adds a row, halved in width and scaled by `weight`, to `out`. An odd last pixel counts twice. */
export function addHalved(row: usize, width: i32, weight: f32, out: usize): void {
  const end = row + <usize>width * 4;
  store<f32>(end, load<f32>(end - 4));
  for (let at = row; at < end; at += 32, out += 16) {
    const left = v128.load(at);
    const right = v128.load(at, 16);
    const pairs = f32x4.add(f32x4.shuffle(left, right, 0, 2, 4, 6), f32x4.shuffle(left, right, 1, 3, 5, 7));
    v128.store(out, f32x4.add(v128.load(out), f32x4.mul(pairs, f32x4.splat(weight))));
  }
}
