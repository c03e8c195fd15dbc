import { type AnyNode, type ImportDeclaration, parse } from 'acorn';

/** The path under which esbuild is to leave an import to Node. It carries the importer, which a bundle would lose. */
export const externalPath = (specifier: string, importer: string): string => JSON.stringify([specifier, importer]);

/**
 * Turns an ES module that exports nothing into the body of an async function, by replacing its imports with calls
 * to the helpers of `evaluate`. Every line keeps its number, so that the source map stays valid.
 */
export function toFunctionBody(module: string): string {
  const program = parse(module, { ecmaVersion: 'latest', sourceType: 'module' });
  const edits = dynamicImportsIn(program).map((start) => ({
    start,
    end: start + 'import'.length,
    text: '__tsbuild.import',
  }));
  const laterNamespaces = new Map<string, string>();
  for (const statement of program.body.toReversed()) {
    const { start, end } = statement;
    if (statement.type === 'ImportDeclaration') {
      const text = awaitedImport(statement);
      edits.push({ start, end, text: text + module.slice(start, end).replace(/[^\n]/g, '') });
      for (const { type, local } of statement.specifiers)
        if (type === 'ImportNamespaceSpecifier') laterNamespaces.set(local.name, text);
    } else if (statement.type === 'ExpressionStatement' && statement.expression.type === 'CallExpression') {
      // A module's imports are hoisted, so a call may pass a namespace that is imported below it, as for `export *`.
      for (const argument of statement.expression.arguments) {
        const text = argument.type === 'Identifier' && laterNamespaces.get(argument.name);
        if (text) edits.push({ start, end: start, text });
      }
    }
  }
  edits.sort((a, b) => a.start - b.start || a.end - b.end);
  const pieces = edits.map(({ start, text }, index) => module.slice(edits[index - 1]?.end ?? 0, start) + text);
  return pieces.join('') + module.slice(edits.at(-1)?.end ?? 0);
}

/** The offset of each `import()` in a syntax tree. */
function dynamicImportsIn(tree: AnyNode): number[] {
  const offsets: number[] = [];
  const pending = [tree];
  for (let node = pending.pop(); node; node = pending.pop()) {
    if (node.type === 'ImportExpression') offsets.push(node.start);
    for (const child of Object.values(node).flat()) if (typeof child?.type === 'string') pending.push(child);
  }
  return offsets;
}

/** `import a, { b as c } from 'x'` becomes `var { default: a, b: c } = await …`. */
function awaitedImport({ source, specifiers }: ImportDeclaration): string {
  const names: unknown[] = [];
  const bindings: string[] = [];
  let namespace: string | undefined;
  for (const each of specifiers) {
    if (each.type === 'ImportNamespaceSpecifier') {
      namespace = each.local.name;
      continue;
    }
    const imported = each.type === 'ImportSpecifier' ? each.imported : { value: 'default' };
    names.push('name' in imported ? imported.name : imported.value);
    bindings.push(`${JSON.stringify(names.at(-1))}: ${each.local.name}`);
  }
  const call = `await __tsbuild.load(...${source.value}, ${JSON.stringify(names)})`;
  const pattern = `{ ${bindings.join(', ')} }`;
  return namespace ? `var ${namespace} = ${call}, ${pattern} = ${namespace};` : `var ${pattern} = ${call};`;
}
