import type { EventBus } from '../../events/event-bus.ts';
import type { BuildEvent, StepInfo } from '../../events/events.ts';
import type { Capture } from './capture.ts';

/** Emits `heading` and then all that the step printed, with nothing between, and discards the capture. */
export function showOutput(events: EventBus, heading: BuildEvent, step: StepInfo, capture: Capture): void {
  events.emitSeries(series(heading, step, capture));
}

function* series(heading: BuildEvent, step: StepInfo, capture: Capture): Generator<BuildEvent> {
  try {
    yield heading;
    for (const [stream, data] of capture.pieces()) yield { type: 'output', step, stream, data, live: false };
  } finally {
    capture.discard();
  }
}
