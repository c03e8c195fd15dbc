export type { FakeCall, FakeMachine, FakeMatcher, FakeReply } from './machines/fake.ts';
export { fakeMachine } from './machines/fake.ts';
