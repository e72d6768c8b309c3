# Mosquitto, InfluxDB and Grafana. The daemon itself runs under systemd.
# prepare.sh writes the passwords into .env; without them nothing starts.

x-service: &service
  restart: unless-stopped
  logging:
    driver: local
    options: { max-size: 2m, max-file: "3" }

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    entrypoint: [sh, /etc/enrima/mosquitto/start.sh, /mosquitto/data]
    environment:
      MQTT_PASSWORD_ENRIMA: ${MQTT_PASSWORD_ENRIMA:?run prepare.sh}
      MQTT_PASSWORD_SENSORS: ${MQTT_PASSWORD_SENSORS:?run prepare.sh}
      MQTT_PASSWORD_BMS: ${MQTT_PASSWORD_BMS:?run prepare.sh}
      MQTT_PASSWORD_OPERATOR: ${MQTT_PASSWORD_OPERATOR:?run prepare.sh}
    ports:
      - ${MQTT_PLAIN_ADDRESS:-127.0.0.1}:1883:1883
      - 8883:8883
    volumes:
      - ../mosquitto:/etc/enrima/mosquitto:ro
      - mosquitto:/mosquitto/data

  influxdb:
    <<: *service
    image: influxdb:1.12
    # The image makes the database and its users at the first start only.
    environment:
      INFLUXDB_DB: enrima
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_PASSWORD_ADMIN:?run prepare.sh}
      INFLUXDB_WRITE_USER: enrima
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUXDB_PASSWORD_ENRIMA:?run prepare.sh}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUXDB_PASSWORD_GRAFANA:?run prepare.sh}
      INFLUXDB_REPORTING_DISABLED: "true"
      # Each of these would write to flash all day.
      INFLUXDB_MONITOR_STORE_ENABLED: "false"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DATA_QUERY_LOG_ENABLED: "false"
    ports:
      - 127.0.0.1:8086:8086
    volumes:
      - influxdb:/var/lib/influxdb

  grafana:
    <<: *service
    image: grafana/grafana:12.4.11
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD_ADMIN:?run prepare.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/enrima.json
      ENRIMA_INFLUXDB_URL: http://influxdb:8086
      ENRIMA_INFLUXDB_PASSWORD: ${INFLUXDB_PASSWORD_GRAFANA:?run prepare.sh}
      # For alerts by email, set these in .env.
      GF_SMTP_ENABLED:
      GF_SMTP_HOST:
      GF_SMTP_USER:
      GF_SMTP_PASSWORD:
      GF_SMTP_FROM_ADDRESS:
    ports:
      - ${GRAFANA_ADDRESS:-127.0.0.1}:3000:3000
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  mosquitto:
  influxdb:
  grafana:
