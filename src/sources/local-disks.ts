import { statfs } from 'node:fs/promises';

/** Linux's numbers for ext4, XFS, Btrfs, ZFS, F2FS, overlayfs, tmpfs, SquashFS and EROFS. */
const LOCAL_TYPES = new Set([
  0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0x794c7630, 0x01021994, 0x73717368, 0xe0f5e1e2,
]);

/** Tells whether a folder's files are all on this machine's own disks. A network's file system can hang for good. */
export class LocalDisks {
  private readonly byDevice = new Map<bigint, boolean>();
  /** False until a file has been seen. */
  holdAll = false;

  async note(file: string, device: bigint): Promise<void> {
    if (this.byDevice.has(device)) return;
    const { type = 0 } = process.platform === 'linux' ? await statfs(file).catch(() => ({ type: 0 })) : {};
    this.byDevice.set(device, LOCAL_TYPES.has(type >>> 0));
    this.holdAll = [...this.byDevice.values()].every(Boolean);
  }
}
