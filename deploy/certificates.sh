#!/bin/sh
# Issues a certificate for each Origin-Host, from an authority that is made on first use. Run it again to renew.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 FOLDER ORIGIN-HOST..." >&2; exit 2; }
folder=$1
shift
for name; do
  case $name in
    "" | ca | [.-]* | *[!A-Za-z0-9._-]*) echo "\"$name\" cannot be used; give a host name, such as hss.example.org" >&2; exit 2 ;;
  esac
done
umask 077
mkdir -p "$folder"
cd "$folder"
if [ -e ca.pem ] && [ ! -e ca.key ]; then
  echo "$folder has ca.pem, but not its key ca.key" >&2
  exit 1
fi

# The files of an earlier run are replaced only by whole new ones.
issue() {
  file=$1
  shift
  openssl ecparam -name prime256v1 -genkey -noout -out "$file.key.new"
  openssl req -config /dev/null -x509 -key "$file.key.new" -out "$file.pem.new" "$@"
  mv "$file.key.new" "$file.key"
  mv "$file.pem.new" "$file.pem"
}

[ -e ca.pem ] || issue ca -days 3650 -subj "/CN=Muster peers" \
  -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign,cRLSign
for name; do
  issue "$name" -days 397 -subj "/CN=$(printf %.64s "$name")" -CA ca.pem -CAkey ca.key \
    -addext basicConstraints=critical,CA:FALSE -addext "subjectAltName=DNS:$name" -addext extendedKeyUsage=serverAuth,clientAuth
done
