#!/usr/bin/env bash
# debian_root.sh SUITE FOLDER [PACKAGE,...]
#
# Installs a bare Debian in FOLDER, from this machine's mirror. Run it as root.
set -euo pipefail

suite=$1 root=$2
rm -rf --one-file-system "$root"
mkdir -p "$(dirname "$root")"
# shellcheck disable=SC2016 # The variable is apt's.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' | grep -v security | sed -n 1p)
# A mirror may be a dated snapshot.
mmdebstrap --quiet --variant=apt --aptopt='Acquire::Check-Valid-Until "false"' ${3:+"--include=$3"} \
  "$suite" "$root" "${mirror:-http://deb.debian.org/debian}"
# So that no package starts its service.
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
chmod +x "$root/usr/sbin/policy-rc.d"
cp /etc/hosts /etc/resolv.conf "$root/etc"
