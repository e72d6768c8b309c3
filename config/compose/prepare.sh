#!/bin/sh
# Lays out the compose stack and the daemon's credentials, with new random passwords.
# Run again, it renews the compose file and the dashboard, and keeps the passwords, the
# certificate, and the broker's settings and ACL.
set -eu

fail() {
    echo "prepare.sh: $1" >&2
    exit 2
}

[ $# -ge 2 ] || fail "give a folder, then each name or address by which devices reach this gateway,
such as: sh prepare.sh /etc/enrima gateway.example.org 192.0.2.10"
command -v openssl >/dev/null || fail "openssl is missing; install it"
config=$(cd "$(dirname "$0")/.." && pwd -P)
target=$(realpath -m -- "$1")
shift
case $target/ in
"$config"/*) fail "$target is packaged with the program; give a folder such as /etc/enrima" ;;
esac

names=DNS:localhost,IP:127.0.0.1
for name; do
    case $name in
    "" | *[!A-Za-z0-9.:-]*) fail "'$name' is neither a host name nor an IP address" ;;
    *:*) names=$names,IP:$name ;;
    *[!0-9.]*) names=$names,DNS:$name ;;
    *) names=$names,IP:$name ;;
    esac
done

# Grafana and the daemon do not run as root, and must read their files.
umask 022
mkdir -p "$target/compose" "$target/mosquitto"
cd "$target"
cp -R --no-preserve=mode "$config/grafana" .
cp --no-preserve=mode "$config/compose/compose.yaml" compose/
cp --no-preserve=mode "$config/mosquitto/start.sh" mosquitto/
for file in mosquitto/mosquitto.conf mosquitto/acl; do
    [ -e $file ] || cp --no-preserve=mode "$config/$file" $file
done

umask 077
if [ ! -s mosquitto/broker.crt ]; then
    said=$(openssl req -x509 -newkey rsa:2048 -nodes -days 7300 -subj "/CN=enrima broker" \
        -addext "subjectAltName=$names" -keyout mosquitto/broker.key -out mosquitto/broker.crt 2>&1) ||
        fail "no certificate can be made for $*: $said"
    chmod 644 mosquitto/broker.crt
fi

[ -e compose/.env ] || echo COMPOSE_PROJECT_NAME=enrima >compose/.env
[ -z "$(tail -c 1 compose/.env)" ] || echo >>compose/.env
for name in $(sed -n 's/.*[$]{\([A-Z_]*\):?.*/\1/p' compose/compose.yaml); do
    grep -q "^$name=." compose/.env || echo "$name=$(openssl rand -hex 16)" >>compose/.env
done

mkdir -p credentials
[ -s credentials/mqtt_password ] ||
    sed -n 's/^MQTT_PASSWORD_ENRIMA=\(.\)/\1/p' compose/.env >credentials/mqtt_password
[ -s credentials/bridge_mqtt_password ] ||
    sed -n 's/^MQTT_PASSWORD_BMS=\(.\)/\1/p' compose/.env >credentials/bridge_mqtt_password
[ -s credentials/influxdb_token ] ||
    sed -n 's/^INFLUXDB_PASSWORD_ENRIMA=\(.\)/enrima:\1/p' compose/.env >credentials/influxdb_token

echo "The passwords are in $target/compose/.env."
echo "Devices that use TLS must trust $target/mosquitto/broker.crt."
