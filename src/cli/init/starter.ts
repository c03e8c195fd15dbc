/** A first script, and what it is for, in a few words. */
export interface Starter {
  readonly purpose: string;
  readonly text: string;
  /** What the user should check or add by hand. */
  readonly notes?: readonly string[];
  /** The tsconfig file that would take a script of this name for one of the project's sources. */
  readonly compiledBy?: (name: string) => string | undefined;
}
