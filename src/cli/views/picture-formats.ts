import { printable } from '../../report/printable.ts';
import type { Box, Picture } from './picture.ts';

const [STALE_FILL, STALE_LINE] = ['#ffd9b3', '#c2410c'];

const DOT_LOOKS = {
  step: '',
  stale: `, class="stale", style="rounded,filled,bold", fillcolor="${STALE_FILL}", color="${STALE_LINE}"`,
  group: ', shape=ellipse',
  source: ', shape=note, style="", color="#888888"',
};
const MERMAID_SHAPES = {
  step: ['(', ')'],
  stale: ['(', '):::stale'],
  group: ['([', '])'],
  source: ['[', ']'],
};

/** Staleness is in the words too, for readers who cannot see the colour. */
const linesOf = ({ kind, lines }: Box): string[] => [...lines.map(printable), ...(kind === 'stale' ? ['(stale)'] : [])];

/** Graphviz DOT. */
export function toDot({ boxes, arrows }: Picture): string {
  // Graphviz reads entities and backslash codes even in a quoted label.
  const escaped = (line: string): string => line.replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;');
  return [
    'digraph tsbuild {',
    '  rankdir=LR;',
    '  node [shape=box, style=rounded, fontname="sans-serif", fontsize=11];',
    ...boxes.map((box) => `  ${box.id} [label="${linesOf(box).map(escaped).join('\\n')}"${DOT_LOOKS[box.kind]}];`),
    ...arrows.map(({ from, to, carriesFile }) => `  ${from.id} -> ${to.id}${carriesFile ? '' : ' [style=dashed]'};`),
    '}\n',
  ].join('\n');
}

/** A Mermaid flowchart. */
export function toMermaid({ boxes, arrows }: Picture): string {
  // A label may be read as HTML or Markdown, so all punctuation that either could act on goes by its number.
  const escaped = (line: string): string => line.replace(/[^\p{L}\p{N} ./()-]/gu, (it) => `#${it.codePointAt(0)};`);
  const node = (box: Box): string => {
    const [open, close] = MERMAID_SHAPES[box.kind];
    return `  ${box.id}${open}"${linesOf(box).map(escaped).join('<br>')}"${close}`;
  };
  return [
    'flowchart LR',
    ...boxes.map(node),
    ...arrows.map(({ from, to, carriesFile }) => `  ${from.id} ${carriesFile ? '-->' : '-.->'} ${to.id}`),
    `  classDef stale fill:${STALE_FILL},stroke:${STALE_LINE},color:#000\n`,
  ].join('\n');
}
