// Everything exported here is a promise to users for every later release.

export type { PackageScriptOptions, ScriptOptions } from './options.ts';
export type { Workspace } from './workspace.ts';
export { workspace } from './workspace.ts';
