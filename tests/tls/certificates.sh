#!/usr/bin/env bash
# certificates.sh FOLDER
#
# Makes an authority, with certificates for a server on loopback, a client and a server that has
# expired; and a stranger's for the same names, which the authority did not sign. `rekeyed`
# has the authority's name, and another key.
set -euo pipefail
cd "$1"

new_key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes)
names=subjectAltName=DNS:localhost,IP:127.0.0.1

for name in authority rekeyed; do
  openssl req -x509 "${new_key[@]}" -days 3650 -subj /CN=authority -keyout $name.key -out $name.pem
done
openssl req -x509 "${new_key[@]}" -days 3650 -subj /CN=stranger -addext "$names" \
  -keyout stranger.key -out stranger.pem
# A newer OpenSSL takes dates, and refuses a negative number of days.
past=(-days -1)
if [[ $(openssl x509 -help 2>&1) == *-not_after* ]]; then
  past=(-not_before 20200101000000Z -not_after 20200102000000Z)
fi
for name in server client expired; do
  valid=(-days 3650)
  [[ $name != expired ]] || valid=("${past[@]}")
  openssl req "${new_key[@]}" -subj "/CN=$name" -keyout "$name.key" |
    openssl x509 -req -CA authority.pem -CAkey authority.key "${valid[@]}" \
      -extfile <(printf '%s\n' "$names" authorityKeyIdentifier=none) -out "$name.pem"
done
