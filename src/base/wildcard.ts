/** A test for whole names, in which `*` stands for any text and every other character for itself. */
export function wildcard(pattern: string): RegExp {
  return new RegExp(`^${pattern.replace(/[\\^$.+?()[\]{}|]/g, '\\$&').replace(/\*+/g, '.*')}$`, 's');
}
