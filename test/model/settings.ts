/** `npm run test:long` sets these. Without them, every run tries the same few cases. */
export const SEED = Number(process.env.PROPERTY_SEED ?? 1);
export const HISTORIES = Number(process.env.PROPERTY_HISTORIES ?? 120);
/** The parsers' fuzzing grows along. */
export const FUZZING = { seed: SEED, numRuns: HISTORIES * 5 };
