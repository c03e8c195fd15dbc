/** A first script, and what it is for, in a few words. */
export interface Starter {
  readonly purpose: string;
  readonly text: string;
}
