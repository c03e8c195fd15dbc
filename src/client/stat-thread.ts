/** The entry point of a thread that helps to look at a large snapshot's files. */
import { workerData } from 'node:worker_threads';
import { help } from '../skip/changed-files.ts';

help(workerData);
