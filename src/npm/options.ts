import type { Chain, ChainOptions, Files, RunOptions, ServeOptions } from '../index.ts';
import { fail, suggest } from './errors.ts';
import { isRecord, isTexts } from './formats.ts';

/** How a script runs in one package. Paths start at the package's folder. */
export interface PackageScriptOptions
  extends Omit<RunOptions, 'input' | 'output' | 'makes' | 'dir' | 'trailingArgs' | 'responseFile'>,
    Pick<ServeOptions, 'ready'>,
    Pick<ChainOptions, 'always' | 'cache' | 'precious'> {
  /**
   * What runs first: `'build'` in the same package, `'^build'` in the packages that it depends on,
   * `'ui#build'` in that package, or any chain.
   */
  readonly dependsOn?: readonly (string | Chain | readonly Chain[])[] | undefined;
  /** Paths and patterns that replace the package's own files as inputs. `needs` adds to them instead. */
  readonly inputs?: readonly Files[] | undefined;
  /** The folders, files and patterns that it may write. `!` in front leaves something out. */
  readonly outputs?: readonly string[] | undefined;
  /** It keeps running, as a dev server does. */
  readonly serve?: boolean | undefined;
}

/** The options of `script()`. */
export interface ScriptOptions extends PackageScriptOptions, Pick<ChainOptions, 'default' | 'description'> {
  /** What differs in one package, by its name or folder. Each option replaces the general one, but `env` adds to it. */
  readonly packages?: Readonly<Record<string, PackageScriptOptions>> | undefined;
}

/** The names of all the options of a type. It does not compile if one is left out. */
const namesOf = <Options>(names: Record<keyof Options, true>): string[] => Object.keys(names);

const IN_PACKAGE = namesOf<PackageScriptOptions>({
  dependsOn: true,
  inputs: true,
  outputs: true,
  serve: true,
  always: true,
  cache: true,
  precious: true,
  env: true,
  inheritEnv: true,
  trackEnv: true,
  freshness: true,
  discover: true,
  pool: true,
  machine: true,
  label: true,
  needs: true,
  state: true,
  keepOutput: true,
  key: true,
  active: true,
  timeout: true,
  args: true,
  okExitCodes: true,
  stdin: true,
  stderr: true,
  copyStdout: true,
  copyStderr: true,
  onLine: true,
  terminal: true,
  pty: true,
  passArgs: true,
  depfile: true,
  ready: true,
  retries: true,
  memory: true,
  jobserver: true,
});
const IN_SCRIPT = [
  ...IN_PACKAGE,
  ...namesOf<Omit<ScriptOptions, keyof PackageScriptOptions>>({ default: true, description: true, packages: true }),
];

/** Checks what is this module's own. The options of chains and steps are checked when those are declared. */
export function checkOptions(owner: string, options: ScriptOptions, known = IN_SCRIPT): void {
  if (!isRecord(options)) fail(`the options of ${owner} must be an object`);
  for (const name of Object.keys(options))
    if (!known.includes(name)) fail(`${owner} has no option "${name}"`, suggest(name, known, 'options'));
  const { dependsOn = [], inputs = [], outputs = [], serve = false, packages = {} }: ScriptOptions = options;
  const expect = (name: string, holds: boolean, what: string): void => {
    if (!holds) fail(`the option "${name}" of ${owner} must be ${what}`);
  };
  expect('dependsOn', Array.isArray(dependsOn), "an array of scripts and chains, such as ['^build']");
  expect('inputs', Array.isArray(inputs), "an array of paths and patterns, such as ['src/**']");
  expect('outputs', isTexts(outputs), "an array of paths and patterns, such as ['dist/']");
  expect('serve', typeof serve === 'boolean', 'true or false');
  expect('packages', isRecord(packages), 'an object with options for each package');
  const whole = outputs.find((each) => /^(?:\.{1,2}(?:\/|$))*(?:\*\*?(?:\/\*)?)?$/.test(each));
  if (whole)
    fail(`the output "${whole}" of ${owner} covers the whole package`, "name only what it writes, such as 'dist/'");
  for (const [name, each] of Object.entries(packages)) checkOptions(`${owner} for "${name}"`, each, IN_PACKAGE);
}
