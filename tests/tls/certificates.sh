#!/usr/bin/env bash
# certificates.sh FOLDER
#
# Makes an authority, with certificates for a server on loopback, a client and a server that has
# expired; and a stranger's for the same names, which the authority did not sign.
set -euo pipefail
cd "$1"

new_key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes)
names=subjectAltName=DNS:localhost,IP:127.0.0.1

openssl req -x509 "${new_key[@]}" -days 3650 -subj /CN=authority -keyout authority.key -out authority.pem
openssl req -x509 "${new_key[@]}" -days 3650 -subj /CN=stranger -addext "$names" \
  -keyout stranger.key -out stranger.pem
for entry in server:3650 client:3650 expired:-1; do
  name=${entry%:*}
  openssl req "${new_key[@]}" -subj "/CN=$name" -keyout "$name.key" |
    openssl x509 -req -CA authority.pem -CAkey authority.key -days "${entry#*:}" \
      -extfile <(echo "$names") -out "$name.pem"
done
