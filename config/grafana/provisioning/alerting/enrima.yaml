# Each rule takes the last value of each series, and fires when that stays past its threshold.
# A decision comes at least hourly, so 75 minutes always hold one.
apiVersion: 1

groups:
  - orgId: 1
    name: enrima
    folder: EnRiMa
    interval: 1m
    rules:
      - uid: enrima-silent
        title: Controller silent
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ .Labels.site }}: no decision has reached InfluxDB for over 75 minutes."
          description: The daemon, the gateway or InfluxDB is down. See docs/runbook.md#controller-silent.
        # The other rules leave missing data and a dead InfluxDB to this one.
        noDataState: Alerting
        execErrState: Alerting
        condition: fires
        data:
          - refId: query
            datasourceUid: enrima
            # Looking back 60 hours keeps a dead site in the result, as zeros, while others report.
            # InfluxDB 3 Core refuses a query over 432 files, which may be only 72 hours.
            relativeTimeRange: { from: 216000, to: 0 }
            model:
              refId: query
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT moving_average(count("degraded"), 6) FROM "controller" WHERE $timeFilter
                GROUP BY time(15m), "site" fill(0)
          - &last
            refId: last
            datasourceUid: __expr__
            model:
              refId: last
              type: reduce
              expression: query
              reducer: last
              settings: { mode: dropNN }
          - refId: fires
            datasourceUid: __expr__
            model:
              refId: fires
              type: threshold
              expression: last
              conditions: [{ evaluator: { type: lt, params: [0.1] } }]

      - uid: enrima-fallback
        title: Long fallback
        for: 3h
        labels: { severity: warning }
        annotations:
          summary: "{{ .Labels.site }}: no new plan has been made for 3 hours."
          description: The building follows an old plan or its schedule. See docs/runbook.md#long-fallback.
        noDataState: OK
        execErrState: KeepLast
        condition: fires
        data:
          - refId: query
            datasourceUid: enrima
            relativeTimeRange: { from: 4500, to: 0 }
            model:
              refId: query
              rawQuery: true
              resultFormat: time_series
              query: SELECT "degraded" FROM "controller" WHERE $timeFilter GROUP BY "site"
          - *last
          - &any
            refId: fires
            datasourceUid: __expr__
            model:
              refId: fires
              type: threshold
              expression: last
              conditions: [{ evaluator: { type: gt, params: [0] } }]

      - uid: enrima-comfort
        title: Comfort breach
        # Long enough for a second hourly reading.
        for: 70m
        labels: { severity: critical }
        annotations:
          summary: "{{ .Labels.site }}: {{ .Labels.zone }} has been over 1 K outside its comfort band for an hour."
          description: The zone is too cold, or too warm while occupied. See docs/runbook.md#comfort-breach.
        noDataState: OK
        execErrState: KeepLast
        condition: fires
        data:
          - refId: query
            datasourceUid: enrima
            relativeTimeRange: { from: 4500, to: 0 }
            model:
              refId: query
              rawQuery: true
              resultFormat: time_series
              query: SELECT "breach_k" FROM "zone" WHERE $timeFilter GROUP BY "site", "zone"
          - *last
          - refId: fires
            datasourceUid: __expr__
            model:
              refId: fires
              type: threshold
              expression: last
              conditions: [{ evaluator: { type: gt, params: [1] } }]

      - uid: enrima-problem
        title: Lasting problem
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: "{{ .Labels.site }}: the daemon has reported a problem for 6 hours."
          description: Such as a stale input or a full disk. See docs/runbook.md#lasting-problem.
        noDataState: OK
        execErrState: KeepLast
        condition: fires
        data:
          - refId: query
            datasourceUid: enrima
            relativeTimeRange: { from: 4500, to: 0 }
            model:
              refId: query
              rawQuery: true
              resultFormat: time_series
              query: SELECT "problem_count" FROM "controller" WHERE $timeFilter GROUP BY "site"
          - *last
          - *any

      - uid: enrima-losing
        title: Controller losing
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ .Labels.site }}: the trial shows a higher cost than on the building's own controls."
          description: The difference is beyond chance. See docs/runbook.md#controller-losing.
        noDataState: OK
        execErrState: KeepLast
        condition: fires
        data:
          - refId: query
            datasourceUid: enrima
            # The verdict is renewed once a day.
            relativeTimeRange: { from: 216000, to: 0 }
            model:
              refId: query
              rawQuery: true
              resultFormat: time_series
              query: SELECT "alert" FROM "verification" WHERE $timeFilter GROUP BY "site"
          - *last
          - *any
