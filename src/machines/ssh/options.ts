/** The options of `ssh`. */
export interface SshOptions {
  /** How many steps run there at once. The default is 4. */
  readonly slots?: number | undefined;
  /** More arguments for the `ssh` program, such as `['-p', '2222']`. */
  readonly args?: readonly string[] | undefined;
  /** True if the host sees this computer's files under the same paths. Then nothing is copied. */
  readonly sharedFiles?: boolean | undefined;
  /** The folder on the host under which copies are kept, absolute or from the home folder: `.cache/tsbuild/ssh`. */
  readonly dir?: string | undefined;
  /**
   * Patterns, from the root, for all that a step with a depfile might include. These files go over before it runs.
   * The default is every file of the project that is neither hidden nor under `node_modules`. Of those that git
   * ignores, it takes only what a chain makes, and C-family headers and sources.
   */
  readonly send?: readonly string[] | undefined;
}
