// The recursive Gaussian of Charalampidis (2016) at sigma 1.5. Across a row it runs as the nine taps that it equals.
// Down a column it runs as defined, as three oscillators with fused multiply-adds, because their rounding is part of
// the published scores: on a clear sky, taps alone read 0.6 too high and unfused oscillators 0.6 too low.
// A vector is four quantities of one pixel.

/** An output needs the input this far ahead of it, */
export const AHEAD = 4;
/** and this far behind it. */
export const BEHIND = 6;

const TAP_0: f32 = 0.264621105;
const TAP_1: f32 = 0.212928592;
const TAP_2: f32 = 0.109335373;
const TAP_3: f32 = 0.036011115;
const TAP_4: f32 = 0.009414368;

const GAIN_1: f32 = 0.05529523573;
const GAIN_3: f32 = -0.05883668703;
const GAIN_5: f32 = 0.01295581911;
// Twice the cosine of each oscillator's frequency. The third's is zero.
const TURN_1: f32 = 1.90211303259;
const TURN_3: f32 = 1.17557050458;

/** What a column remembers: the last two values of each oscillator. */
export const STATE_BYTES: usize = 96;

function tapPair(at: usize, distance: usize, tap: f32): v128 {
  return f32x4.mul(f32x4.add(v128.load(at - 16 * distance), v128.load(at + 16 * distance)), f32x4.splat(tap));
}

/** `row` must have AHEAD zeros before it and after it. */
export function blurAcross(row: usize, width: i32, out: usize): void {
  for (let at = row; at < row + <usize>width * 16; at += 16, out += 16) {
    const far = f32x4.add(f32x4.add(tapPair(at, 4, TAP_4), tapPair(at, 3, TAP_3)), tapPair(at, 2, TAP_2));
    v128.store(
      out,
      f32x4.add(far, f32x4.add(tapPair(at, 1, TAP_1), f32x4.mul(v128.load(at), f32x4.splat(TAP_0)))),
    );
  }
}

function multiplyAddLow(value: v128, factor: f32, addend: v128): v128 {
  const product = f64x2.mul(f64x2.promote_low_f32x4(value), f64x2.splat(<f64>factor));
  return f32x4.demote_f64x2_zero(f64x2.add(product, f64x2.promote_low_f32x4(addend)));
}

/** Rounds once, as a processor's fused instruction does. WebAssembly has none, but a double holds the product. */
function multiplyAdd(value: v128, factor: f32, addend: v128): v128 {
  const high = multiplyAddLow(f64x2.shuffle(value, value, 1, 1), factor, f64x2.shuffle(addend, addend, 1, 1));
  return f64x2.shuffle(multiplyAddLow(value, factor, addend), high, 0, 2);
}

function swingColumn(state: usize, input: v128, gain: f32, turn: f32): v128 {
  const last = v128.load(state);
  const back = f32x4.neg(v128.load(state, 16));
  const next = multiplyAdd(input, gain, turn === 0 ? back : multiplyAdd(last, turn, back));
  v128.store(state, next);
  v128.store(state, last, 16);
  return next;
}

/** Moves every column down a row. The result takes the place of the row that leaves. */
export function blurDown(entering: usize, leaving: usize, width: i32, state: usize): void {
  for (let at: usize = 0; at < <usize>width * 16; at += 16, state += STATE_BYTES) {
    const input = f32x4.add(v128.load(entering + at), v128.load(leaving + at));
    const faster = f32x4.add(
      swingColumn(state + 32, input, GAIN_3, TURN_3),
      swingColumn(state + 64, input, GAIN_5, 0),
    );
    v128.store(leaving + at, f32x4.add(swingColumn(state, input, GAIN_1, TURN_1), faster));
  }
}
