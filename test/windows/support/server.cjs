// Runs in Windows' Node, and starts the tests' commands there. Under Wine, Node cannot use pipes that come from Linux.
const { spawn } = require('node:child_process');
const { writeFileSync } = require('node:fs');
const { createServer } = require('node:net');
const { dirname } = require('node:path');
const { createInterface } = require('node:readline');

const [portFile] = process.argv.slice(2);
const { TEST_SECRET, PATH } = process.env;
const isAmbient = (name) => /^(CI|FORCE_COLOR|NO_COLOR|NODE_.*|TSBUILD_.*|npm_.*|TEST_SECRET|PATH)$/i.test(name);

/** Each variable keeps the spelling that the test gives it. `%PATH%` in a value stands for the usual `PATH`. */
function environment(own) {
  const usualPath = `${dirname(process.execPath)};${PATH}`;
  const given = Object.entries(own).map(([name, value]) => [name, value.replace('%PATH%', () => usualPath)]);
  const isGiven = (name) => given.some(([each]) => each.toUpperCase() === name.toUpperCase());
  const usual = [...Object.entries(process.env).filter(([name]) => !isAmbient(name)), ['Path', usualPath]];
  return Object.fromEntries([...usual.filter(([name]) => !isGiven(name)), ...given]);
}

const server = createServer({ allowHalfOpen: true }, (socket) => {
  const send = (message) => socket.write(`${JSON.stringify(message)}\n`);
  createInterface(socket)
    .on('error', () => {})
    .once('line', (line) => {
      const { secret, args, cwd, env } = JSON.parse(line);
      if (secret !== TEST_SECRET) return socket.destroy();
      if (!args) process.exit();
      const child = spawn(process.execPath, args, { cwd, env: environment(env), stdio: ['ignore', 'pipe', 'pipe'] });
      for (const stream of ['stdout', 'stderr'])
        child[stream].setEncoding('utf8').on('data', (text) => send({ stream, text }));
      child.on('error', (error) => send({ stream: 'stderr', text: String(error) }));
      child.on('close', (status) => socket.end(`${JSON.stringify({ status: status ?? 137 })}\n`));
      for (const event of ['end', 'error']) socket.on(event, () => child.kill());
    });
});
server.listen(0, '127.0.0.1', () => writeFileSync(portFile, String(server.address().port)));
