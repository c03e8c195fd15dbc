import type { EventBus } from './event-bus.ts';
import type { BuildEvent, StepInfo } from './events.ts';

/** What a step printed, held until it can be shown in one piece. */
export interface HeldOutput {
  unshown(): Iterable<readonly [stream: 'stdout' | 'stderr', chunk: Uint8Array]>;
  discard(): void;
}

/** Emits `heading` and then what the step printed and has not shown live, with nothing between, and discards the output. */
export function showOutput(
  events: EventBus,
  heading: BuildEvent | undefined,
  step: StepInfo,
  output: HeldOutput,
): void {
  events.emitSeries(series(heading, step, output));
}

function* series(heading: BuildEvent | undefined, step: StepInfo, output: HeldOutput): Generator<BuildEvent> {
  try {
    if (heading) yield heading;
    for (const [stream, data] of output.unshown()) yield { type: 'output', step, stream, data, live: false };
  } finally {
    output.discard();
  }
}
