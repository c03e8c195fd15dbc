#!/bin/sh
# Runs vitest with these arguments as a user who is not root, since no folder's mode binds root.
# That user may be unable to enter the checkout or Node's folder, so both are copied.
set -eu
cd "$(dirname "$0")/../.."
[ "$(id -u)" = 0 ] || exec node node_modules/vitest/vitest.mjs run "$@"

home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT
trap 'exit 130' INT TERM
mkdir "$home/bin" "$home/checkout"
cp "$(node -p process.execPath)" "$home/bin/node"
cp -RH bin src test node_modules ./*.json ./*.js "$home/checkout"
chown -Rh 65534:65534 "$home"
cd "$home/checkout"
HOME=$home PATH=$home/bin:$PATH setpriv --reuid=65534 --regid=65534 --clear-groups \
  node node_modules/vitest/vitest.mjs run "$@"
