// Stands in for a command that server.cjs runs. SIGTERM kills that command outright.
const { connect } = require('node:net');
const { createInterface } = require('node:readline');

const socket = connect(Number(process.argv[2]), '127.0.0.1');
socket.write(`${process.env.TEST_REQUEST}\n`);
process.on('SIGTERM', () => socket.end());
process.exitCode = 1;
createInterface(socket).on('line', (line) => {
  const { stream, text, status } = JSON.parse(line);
  if (stream) process[stream].write(text);
  else process.exitCode = status;
});
