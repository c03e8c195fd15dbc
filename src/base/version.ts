declare const __VERSION__: string;
declare const __BUILD_ID__: string;

/** The package's version, filled in when it is bundled. */
export const VERSION = __VERSION__;
/** Changes with any change to the code, so that what one build of tsbuild compiled is not used by another. */
export const BUILD_ID = __BUILD_ID__;
