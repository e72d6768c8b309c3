apiVersion: 1

datasources:
  - name: EnRiMa
    uid: enrima
    type: influxdb
    access: proxy
    url: $ENRIMA_INFLUXDB_URL
    user: grafana
    jsonData:
      version: InfluxQL
      dbName: enrima
      httpMode: POST
    secureJsonData:
      password: $ENRIMA_INFLUXDB_PASSWORD
