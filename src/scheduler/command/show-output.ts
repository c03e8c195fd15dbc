import type { EventBus } from '../../events/event-bus.ts';
import type { BuildEvent, StepInfo } from '../../events/events.ts';
import type { Capture } from './capture.ts';

/** Emits `heading` and then all that the step printed, with nothing between, and discards the capture. */
export function showOutput(events: EventBus, heading: BuildEvent, step: StepInfo, capture: Capture): void {
  events.whenFree(() => {
    events.emit(heading);
    capture.replay((stream, data) => events.emit({ type: 'output', step, stream, data, live: false }));
    capture.discard();
  });
}
