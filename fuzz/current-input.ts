// The input that is being tried, in a file, so that it outlives a process that crashes or is killed.
import { openSync, readFileSync, writevSync } from 'node:fs';

export function inputRecorder(path: string): (input: Buffer) => void {
  const [file, header] = [openSync(path, 'w'), Buffer.alloc(8)];
  let count = 0;
  return (input) => {
    header.writeUInt32BE(++count, 0);
    header.writeUInt32BE(input.length, 4);
    writevSync(file, [header, input], 0);
  };
}

/** The count is 0 until the first input. */
export function currentInput(path: string): { count: number; input: Buffer } {
  const bytes = readFileSync(path);
  if (bytes.length < 8) return { count: 0, input: bytes };
  return { count: bytes.readUInt32BE(0), input: bytes.subarray(8, 8 + bytes.readUInt32BE(4)) };
}
