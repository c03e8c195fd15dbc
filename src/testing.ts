export { fakeMachine } from './machines/fake.ts';
export type { FakeCall, FakeMachine, FakeMatcher, FakeReply } from './machines/fake-types.ts';
