import type { Machine } from '../../../src/machine/machine.ts';
import { local } from '../../../src/machines/local/local.ts';
import { wrap } from '../../../src/machines/wrap.ts';
import { conformance } from '../../support/conformance.ts';

const direct: Machine = { name: 'direct', run: (command) => local.run({ ...command, live: true }) };

// A shell keeps quiet about SIGINT and SIGPIPE. local-shells.test.ts holds it to the other signals.
conformance('local, through resident shells', () => local, { tellsSignals: false });
conformance('local, starting commands directly', () => direct);
conformance('wrap', () => wrap(['nice', '-n', '1']), { tellsSignals: false, tellsStartFailures: false });
