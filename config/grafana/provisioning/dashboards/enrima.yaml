apiVersion: 1

providers:
  - name: enrima
    type: file
    folder: EnRiMa
    updateIntervalSeconds: 600
    options:
      path: /etc/grafana/dashboards
