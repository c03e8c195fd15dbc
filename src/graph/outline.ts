import type { Lists } from '../base/lists.ts';

/** What a graph says about its plain chains. With it, the next graph of the same chains need not lower those. */
export interface Outline {
  /** For each task, the index of its chain among the script's, or -1. */
  readonly chains: Int32Array;
  /** The plain chains' files, sorted. */
  readonly paths: Uint8Array;
  /** For each path, the index of the plain chain's task that makes it, or -1. */
  readonly makers: Int32Array;
  /** For each path, 1 if the script names it as an input. */
  readonly named: Uint8Array;
  /** For each task of a plain chain, the indexes of its outputs among the paths. Other tasks have none. */
  readonly outputs: Lists;
  /** The folders of those outputs. */
  readonly folders: Uint8Array;
}
