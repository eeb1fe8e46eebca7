/** The same picture with bytes that no other `id` gives, so that no digest finds it. Its parts share the file's memory. */
export function distinct(file: Buffer, id: string): Buffer[] {
  const text = Buffer.from(id);
  const isJpeg = file.readUInt16BE(0) === 0xffd8;
  if (!isJpeg) return [file, text];
  // A comment, after the first segment, which readers expect in its place.
  const at = 4 + file.readUInt16BE(4);
  const head = Buffer.from([0xff, 0xfe, 0, 0]);
  head.writeUInt16BE(text.length + 2, 2);
  return [Buffer.concat([file.subarray(0, at), head, text]), file.subarray(at)];
}
