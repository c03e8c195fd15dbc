const PATIENCE = Number(process.env.TEST_PATIENCE ?? 90_000);

/** Waits until `look` gives something truthy, and returns that. `describe` is for the error if it never does. */
export async function until<T>(
  look: () => T,
  describe: () => string = () => String(look),
): Promise<NonNullable<Awaited<T>>> {
  const deadline = Date.now() + PATIENCE;
  for (;;) {
    const found = await look();
    if (found) return found;
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${describe()}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}
