#!/bin/sh
# Writes the test certificates with OpenSSL 3 and Java's keytool. The keys
# protect nothing, and the certificates last a thousand years.
set -eu
cd "$(dirname "$0")"
tmp=$(mktemp -d)
trap 'rm -r "$tmp"' EXIT
pass='pass:correct horse'

issue() { name=$1; shift; openssl req -x509 -noenc -days 365000 -subj "/CN=$name" -keyout "$tmp/$name.key" -out "$name.pem" "$@" 2>/dev/null; }
issue root -newkey rsa:2048
issue intermediate -newkey rsa:2048 -CA root.pem -CAkey "$tmp/root.key"
issue leaf -newkey rsa:2048 -CA intermediate.pem -CAkey "$tmp/intermediate.key" -addext basicConstraints=CA:FALSE
issue ec -newkey ec -pkeyopt ec_paramgen_curve:P-256
issue weak -newkey rsa:1024
cat "$tmp/ec.key" >>ec.pem
cat "$tmp/weak.key" >>weak.pem
cp "$tmp/leaf.key" key-pkcs8.pem
cp "$tmp/root.key" key-other.pem
cat root.pem intermediate.pem >"$tmp/issuers.pem"

openssl rsa -in key-pkcs8.pem -traditional -out key-pkcs1.pem
openssl rsa -in key-pkcs8.pem -traditional -aes256 -passout "$pass" -out key-pkcs1-aes.pem
key() { name=$1; shift; openssl pkcs8 -topk8 -in key-pkcs8.pem -out "key-$name.pem" -passout "$pass" "$@"; }
key aes
key 3des -v2 des3 -v2prf hmacWithSHA1
key sha224 -v2 aes-128-cbc -v2prf hmacWithSHA224
key sha384 -v2 aes-192-cbc -v2prf hmacWithSHA384
key sha512 -v2 aes-256-cbc -v2prf hmacWithSHA512
key sha512-224 -v2 aes-256-cbc -v2prf hmacWithSHA512-224
key sha512-256 -v2 aes-128-cbc -v2prf hmacWithSHA512-256
key md5 -v2 aes-256-cbc -v2prf hmacWithMD5
key camellia -v2 camellia-256-cbc
key scrypt -scrypt
key pbes1 -v1 PBE-SHA1-3DES
key empty-password -passout pass:
key costly -iter 5000001

pfx() { name=$1; shift; openssl pkcs12 -export -in leaf.pem -inkey key-pkcs8.pem -out "$name.pfx" -passout "$pass" "$@"; }
pfx modern
pfx legacy -legacy
pfx windows -keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1 -LMK -keyex -name app -CSP 'Microsoft Software Key Storage Provider'
pfx chain -certfile "$tmp/issuers.pem"
pfx no-password -passout pass:
pfx unencrypted -passout pass: -keypbe NONE -certpbe NONE -nomac
pfx accents -passout 'pass: pässwörd '
pfx no-key -nokeys
pfx no-certificate -nocerts
pfx camellia -keypbe camellia-256-cbc
pfx costly -iter 1700000
openssl pkcs12 -in chain.pfx -passin "$pass" -noenc -out bag-attributes.pem
rm -f java.pfx
keytool -importkeystore -srckeystore chain.pfx -srcstorepass "${pass#pass:}" -destkeystore java.pfx -deststorepass "${pass#pass:}"

# Java's encrypted key is cut out of its PFX, where it follows the bag's type.
offset() { openssl asn1parse -inform DER -in "$1" | grep -A2 "$2" | sed -n '3s/:.*//p' | tr -d ' '; }
openssl asn1parse -inform DER -in java.pfx -strparse "$(offset java.pfx pkcs7-data)" -noout -out "$tmp/safes"
openssl asn1parse -inform DER -in "$tmp/safes" -strparse "$(offset "$tmp/safes" pkcs7-data)" -noout -out "$tmp/bags"
openssl asn1parse -inform DER -in "$tmp/bags" -strparse "$(offset "$tmp/bags" pkcs8ShroudedKeyBag)" -noout -out "$tmp/key"
{ echo '-----BEGIN ENCRYPTED PRIVATE KEY-----'; openssl base64 -in "$tmp/key"; echo '-----END ENCRYPTED PRIVATE KEY-----'; } >key-java.pem
