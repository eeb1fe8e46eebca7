import { StepLimit } from './step-limit.js';

/** Bytes in one value of each TIFF type, by the type's number. */
const TYPE_SIZES = [0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8];

/** Real directories have a few dozen fields. */
const MAX_FIELDS = 1000;

export interface Field {
  readonly tag: number;
  readonly at: number;
  readonly typeSize: number;
  /** Where its values are, which is within the field if they fit there, and their length in bytes. */
  readonly valueAt: number;
  readonly length: number;
}

export interface Directory {
  readonly at: number;
  readonly fields: readonly Field[];
  readonly next: number;
  readonly end: number;
}

/** The structure of TIFF, BigTIFF and EXIF. Reading past the end throws a RangeError. */
export class Tiff {
  private readonly isLittle: boolean;
  private readonly offsetSize: number;
  private readonly countSize: number;
  private readonly fieldSize: number;

  constructor(
    private readonly bytes: Buffer,
    private readonly limit = new StepLimit(),
  ) {
    this.isLittle = bytes[0] === 0x49;
    const isBig = this.read(2, 2) === 43;
    this.offsetSize = isBig ? 8 : 4;
    this.countSize = isBig ? 8 : 2;
    this.fieldSize = 4 + 2 * this.offsetSize;
  }

  get firstDirectoryAt(): number {
    return this.read(this.offsetSize, this.offsetSize);
  }

  /** If its count cannot be true, it has the fields at its start that make sense, as lenient readers have it. */
  directory(at: number): Directory {
    if (at < 8) throw new RangeError('Not a directory');
    const [count, start] = [this.read(at, this.countSize), at + this.countSize];
    const most = Math.min(count, MAX_FIELDS, Math.floor((this.bytes.length - start) / this.fieldSize));
    const fields: Field[] = [];
    while (fields.length < most) {
      const field = this.field(start + fields.length * this.fieldSize);
      if (most < count && field.typeSize === 0) break;
      fields.push(field);
    }
    this.limit.spend(fields.length + 1);
    const nextAt = start + fields.length * this.fieldSize;
    const hasNext = most === count && nextAt + this.offsetSize <= this.bytes.length;
    return hasNext
      ? { at, fields, next: this.read(nextAt, this.offsetSize), end: nextAt + this.offsetSize }
      : { at, fields, next: 0, end: nextAt };
  }

  find(tag: number, directoryAt = this.firstDirectoryAt): Field | undefined {
    return this.directory(directoryAt).fields.find((field) => field.tag === tag);
  }

  /** A field's first value, as a whole number. Some writers give an offset the type of plain bytes. */
  numberIn({ valueAt, typeSize }: Field): number {
    return this.read(valueAt, typeSize > 1 ? typeSize : this.offsetSize);
  }

  ratioIn({ valueAt }: Field): number {
    return this.read(valueAt, 4) / this.read(valueAt + 4, 4);
  }

  bytesIn({ valueAt, length }: Field): Buffer {
    return this.bytes.subarray(valueAt, valueAt + length);
  }

  eraseValue(field: Field): void {
    const value = this.bytesIn(field);
    if (field.valueAt >= 8 && value.length === field.length) value.fill(0);
    this.limit.spend(value.length / 10_000);
  }

  eraseDirectory({ at, fields, end }: Directory): void {
    for (const field of fields) this.eraseValue(field);
    if (fields.length > 0) this.bytes.fill(0, at, end);
  }

  removeFields({ at, fields, end }: Directory, removed: readonly Field[]): void {
    for (const field of removed.toReversed())
      this.bytes.copyWithin(field.at, field.at + this.fieldSize, end).fill(0, end - this.fieldSize, end);
    const count = fields.length - removed.length;
    if (this.isLittle) this.bytes.writeUInt16LE(count, at);
    else this.bytes.writeUInt16BE(count, at + this.countSize - 2);
  }

  private field(at: number): Field {
    const typeSize = TYPE_SIZES[this.read(at + 2, 2)] ?? 0;
    const [length, own] = [typeSize * this.read(at + 4, this.offsetSize), at + 4 + this.offsetSize];
    const valueAt = length > this.offsetSize ? this.read(own, this.offsetSize) : own;
    return { tag: this.read(at, 2), at, typeSize, valueAt, length };
  }

  private read(at: number, size: number): number {
    if (size === 8)
      return Number(this.isLittle ? this.bytes.readBigUInt64LE(at) : this.bytes.readBigUInt64BE(at));
    return this.isLittle ? this.bytes.readUIntLE(at, size) : this.bytes.readUIntBE(at, size);
  }
}

export function unlessMalformed<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
