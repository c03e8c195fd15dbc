export { fakeMachine } from './machine/fake.ts';
export type { FakeCall, FakeMachine, FakeMatcher, FakeReply } from './machine/fake-types.ts';
