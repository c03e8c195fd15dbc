/** Source text that `literal` passes on as it is. */
export class Code {
  constructor(readonly text: string) {}
}

const WIDTH = 100;

/** A value as TypeScript source. An object that is too long for a line gets a line for each property. */
export function literal(value: unknown, indent = ''): string {
  if (value instanceof Code) return value.text;
  if (typeof value === 'string')
    return `'${JSON.stringify(value).slice(1, -1).replaceAll('\\"', '"').replaceAll("'", "\\'")}'`;
  if (Array.isArray(value)) return `[${value.map((each) => literal(each, indent)).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return String(value);
  const properties = Object.entries(value)
    .filter(([, each]) => each !== undefined)
    .map(([key, each]) => `${/^[a-z]\w*$/i.test(key) ? key : literal(key)}: ${literal(each, `${indent}  `)}`);
  const line = `{ ${properties.join(', ')} }`;
  if (indent.length + line.length <= WIDTH) return properties.length > 0 ? line : '{}';
  return `{\n${properties.map((each) => `${indent}  ${each},\n`).join('')}${indent}}`;
}
