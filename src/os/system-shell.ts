import { existsSync } from 'node:fs';

/** dash is preferred, because it forks faster than bash and does not read its input a byte at a time. */
export const SYSTEM_SHELL = existsSync('/bin/dash') ? '/bin/dash' : '/bin/sh';

export const BASH = '/bin/bash';

/** A short path for temporary files, for when the user's own cannot hold a socket. */
export const SYSTEM_TEMP_DIR = '/tmp';
