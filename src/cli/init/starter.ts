/** A first script, and what it is for, in a few words. */
export interface Starter {
  readonly purpose: string;
  readonly text: string;
  /** What the user should check or add by hand. */
  readonly notes?: readonly string[];
}
