#!/bin/sh
# Runs a command in a mount namespace of its own, where $TEST_EXFAT is a fresh file system that ignores case.
# It needs Linux, root, exfatprogs and exfat-fuse. On macOS it only runs the command.
set -eu
[ "$(uname)" = Linux ] || exec "$@"
PATH=$PATH:/usr/sbin:/sbin

folder=$(mktemp -d)
device=
trap '[ -z "$device" ] || losetup -d "$device"; rm -rf "$folder"' EXIT
trap 'exit 130' INT TERM
export TEST_EXFAT="$folder/mount"
mkdir "$TEST_EXFAT"
truncate -s 1G "$folder/image"
mkfs.exfat -c 4K "$folder/image" >/dev/null
device=$(losetup -f --show "$folder/image")
unshare -m sh -euc '
  mount.exfat-fuse "$0" "$TEST_EXFAT" >/dev/null
  trap "umount -l \"\$TEST_EXFAT\"" EXIT
  trap "exit 130" INT TERM
  "$@"' "$device" "$@"
