# promtool test rules deploy/prometheus/alerts.test.yml
# Unit "bad" has each fault and unit "good" comes close to it; only "bad" may raise the alert.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: the API is down only once no process answers
    interval: 1m
    input_series:
      - { series: 'up{job="trueheat", instance="a"}', values: 0x20 }
      - { series: 'up{job="trueheat", instance="b"}', values: 1x10 0x9 }
    promql_expr_test:
      - { expr: 'count(ALERTS{alertstate="firing"})', eval_time: 10m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples: [{ labels: '{alertname="TrueheatDown"}', value: 1 }]

  - name: faults of the service, once each although two APIs report them
    interval: 1m
    input_series:
      - { series: 'up{job="trueheat"}', values: 1x20 }
      - { series: 'trueheat_store_up{unit="bad", instance="a"}', values: 0x20 }
      - { series: 'trueheat_store_up{unit="bad", instance="b"}', values: 0x20 }
      - { series: 'trueheat_store_up{unit="good"}', values: 1x19 0 }
      - { series: 'trueheat_worker_up{unit="bad"}', values: 0x20 }
      - { series: 'trueheat_worker_up{unit="good"}', values: 1x19 0 }
      - { series: 'trueheat_state_lost{unit="bad"}', values: 0x19 1 }
      - { series: 'trueheat_state_lost{unit="good"}', values: 1x19 0 }
      - { series: 'trueheat_archive_failing{unit="bad"}', values: 1x20 }
      - { series: 'trueheat_archive_failing{unit="good"}', values: 0x18 1x1 }
      - { series: 'trueheat_plant_files_differ{unit="bad"}', values: 1x20 }
      - { series: 'trueheat_plant_files_differ{unit="good"}', values: 0x18 1x1 }
      - { series: 'trueheat_queue_lag_seconds{unit="bad"}', values: 0+60x20 }
      - { series: 'trueheat_queue_lag_seconds{unit="good"}', values: 25x20 }
      - { series: 'trueheat_solve_errors_total{unit="bad"}', values: 0x15 1x4 }
      - { series: 'trueheat_solve_errors_total{unit="good"}', values: 0 1x19 }
      - { series: 'trueheat_opcua_connected{unit="bad"}', values: 0x20 }
      - { series: 'trueheat_opcua_connected{unit="good"}', values: 1x19 0 }
      - { series: 'trueheat_opcua_writes_total{unit="bad", result="failed"}', values: 0x15 1x4 }
      - { series: 'trueheat_opcua_writes_total{unit="good", result="withheld"}', values: 0+1x20 }
      - series: trueheat_opcua_incidents_total{unit="bad", kind="missed_heats"}
        values: 0x15 3x4
      - series: trueheat_opcua_incidents_total{unit="good", kind="recovered_heats"}
        values: 0x15 1x4
    promql_expr_test:
      - expr: count by (alertname, unit) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="TrueheatStoreDown", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatNoWorker", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatStateLost", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatArchiveFailing", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatPlantFilesDiffer", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatQueueBehind", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatSolveErrors", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatOpcUaDisconnected", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatOpcUaWritesFail", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatOpcUaEventsLost", unit="bad"}', value: 1 }

  - name: Redis fills up only once it has a limit
    interval: 1m
    input_series:
      - { series: 'up{job="trueheat"}', values: 1x20 }
      - { series: 'trueheat_store_memory_bytes{unit="bad"}', values: 90x20 }
      - { series: 'trueheat_store_memory_limit_bytes{unit="bad"}', values: 0x10 100x9 }
    promql_expr_test:
      - { expr: 'count(ALERTS{alertstate="firing"})', eval_time: 10m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: [{ labels: '{alertname="TrueheatStoreFillingUp"}', value: 1 }]

  - name: slow faults, over a day
    interval: 5m
    input_series:
      - { series: 'up{job="trueheat"}', values: 1x288 }
      - { series: 'trueheat_opcua_bad_tags{unit="bad"}', values: 0x250 1x37 }
      - { series: 'trueheat_opcua_bad_tags{unit="good"}', values: 0x275 1x12 }
      - { series: 'trueheat_last_heat_timestamp_seconds{unit="bad"}', values: 70000x288 }
      - { series: 'trueheat_last_heat_timestamp_seconds{unit="good"}', values: 75000x288 }
      - { series: 'trueheat_advice_total{unit="bad", status="refused"}', values: 0x287 1 }
      - { series: 'trueheat_advice_total{unit="good", status="limited"}', values: 0x287 1 }
      - { series: 'trueheat_heats_total{unit="bad", status="failed"}', values: 0x280 3x7 }
      - { series: 'trueheat_heats_total{unit="good", status="failed"}', values: 0x280 2x7 }
      - { series: 'trueheat_heats_total{unit="bad", status="ok"}', values: 0+0.125x288 }
      - { series: 'trueheat_heats_total{unit="good", status="ok"}', values: 0+1x288 }
      - { series: 'trueheat_suspects_total{unit="bad", variable="ore"}', values: 0x280 5x7 }
      - { series: 'trueheat_suspects_total{unit="bad", variable="lime"}', values: 0x280 3x7 }
      - { series: 'trueheat_suspects_total{unit="good", variable="ore"}', values: 0x280 5x7 }
      - { series: 'trueheat_global_test_failures_total{unit="bad"}', values: 0x280 8x7 }
      - { series: 'trueheat_global_test_failures_total{unit="good"}', values: 0x280 8x7 }
      - { series: 'trueheat_loop_alarm{unit="bad", loop="T", kind="oscillation"}', values: 0x280 1x7 }
      - { series: 'trueheat_loop_alarm{unit="good", loop="T", kind="oscillation"}', values: 0x287 1 }
      - { series: 'trueheat_move_disagrees{unit="bad"}', values: 0x280 1x7 }
      - { series: 'trueheat_move_disagrees{unit="good"}', values: 0x287 1 }
      - { series: 'trueheat_parameter_alarm{unit="bad", parameter="loss"}', values: 0x280 1x7 }
      - { series: 'trueheat_parameter_alarm{unit="good", parameter="loss"}', values: 0x287 1 }
      - { series: 'trueheat_end_points_total{unit="bad", result="hit"}', values: 0+0.05x288 }
      - { series: 'trueheat_end_points_total{unit="bad", result="miss"}', values: 0+0.07x288 }
      - { series: 'trueheat_end_points_total{unit="good", result="hit"}', values: 0+0.07x288 }
      - { series: 'trueheat_end_points_total{unit="good", result="miss"}', values: 0+0.05x288 }
      - { series: 'trueheat_end_points_total{unit="idle", result="hit"}', values: 0x288 }
      - { series: 'trueheat_end_points_total{unit="idle", result="miss"}', values: 0x280 3x7 }
    promql_expr_test:
      - expr: count by (alertname, unit) (ALERTS{alertstate="firing"})
        eval_time: 24h
        exp_samples:
          - { labels: '{alertname="TrueheatOpcUaBadTags", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatNoHeats", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatAdviceRefused", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatHeatsFail", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatSensorSuspect", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatBalancesFail", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatLoopTrouble", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatMoveDisagrees", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatParameterDrift", unit="bad"}', value: 1 }
          - { labels: '{alertname="TrueheatHitRateLow", unit="bad"}', value: 1 }
    alert_rule_test:
      - alertname: TrueheatSensorSuspect
        eval_time: 24h
        exp_alerts:
          - exp_labels: { severity: warning, unit: bad, variable: ore }
            exp_annotations:
              summary: ore of bad is suspect heat after heat.
              action: Have the instrument checked. The console gives the size of its error.
