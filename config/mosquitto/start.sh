#!/bin/sh
# Usage: start.sh DATA_DIR
# Starts Mosquitto with the files beside this script, and a login for each MQTT_PASSWORD_<LOGIN>.
set -eu
umask 077
here=$(cd "$(dirname "$0")" && pwd)
cd "$1"

# Mosquitto reads these after it has given up root, so it gets copies of its own.
for file in acl broker.crt broker.key passwords; do rm -f "$file"; done
cp "$here/acl" "$here/broker.crt" "$here/broker.key" .
env | awk -F= '/^MQTT_PASSWORD_[A-Z0-9_]+=./ {
    print tolower(substr($1, 15)) ":" substr($0, length($1) + 2)
}' >passwords
mosquitto_passwd -U passwords
if [ "$(id -u)" = 0 ]; then chown -R mosquitto:mosquitto .; fi

exec mosquitto -c "$here/mosquitto.conf"
