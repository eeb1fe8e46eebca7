/**
 * Drops records from inside a tree that was just added. The parser reports every element, but one search finds them
 * all.
 */
export function withoutNested(records: readonly MutationRecord[]): MutationRecord[] {
  let top: Node | undefined;
  return records.filter((record) => {
    if (record.attributeName) return true;
    if (top?.contains(record.target)) return false;
    top = record.addedNodes[0];
    return true;
  });
}
