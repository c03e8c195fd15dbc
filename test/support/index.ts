export { type Call, Gate } from './gate.ts';
export { copyLua, LUA_FLAGS, LUA_TOOLS, lacksLua, luaScript, luaSources } from './lua.ts';
export { BIN, CACHE, REPOSITORY } from './paths.ts';
export { AS_MACOS, FORCED_MACOS, PROJECTS_IGNORE_CASE } from './platform.ts';
export { Project, project } from './project.ts';
export { Run } from './run.ts';
export { Served } from './served.ts';
export { findTool, lacks } from './tools.ts';
export { until } from './until.ts';
