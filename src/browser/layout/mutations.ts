/** The parser reports each element of a new tree, and a search from its top finds them all. */
export function withoutNested(records: readonly MutationRecord[]): MutationRecord[] {
  let top: Node | undefined;
  return records.filter((record) => {
    if (record.attributeName) return true;
    if (top?.contains(record.target)) return false;
    top = record.addedNodes[0];
    return true;
  });
}
