/** Milliseconds on a steady clock. `performance.now()` would load a dozen of Node's modules at start-up. */
export const clock = (): number => process.uptime() * 1000;
