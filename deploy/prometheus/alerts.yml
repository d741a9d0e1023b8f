# Every API process reports the same figures, so each rule takes one of them by unit.
# The windows of the process rules suit about 30 heats a day.
groups:
  - name: trueheat-service
    rules:
      - alert: TrueheatDown
        expr: absent(up{job="trueheat"} == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No trueheat API can be scraped.
          action: Check the API process and its log, then Prometheus's read token.

      - alert: TrueheatStoreDown
        expr: max by (unit) (trueheat_store_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.unit }} cannot reach Redis."
          action: Blow by shop practice. Check Redis, its disk space and its password.

      - alert: TrueheatNoWorker
        expr: max by (unit) (trueheat_worker_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No worker holds {{ $labels.unit }}."
          action: Start a worker. Heats are kept meanwhile, but charges get no advice.

      - alert: TrueheatStateLost
        expr: max by (unit) (trueheat_state_lost) == 1
        labels: { severity: critical }
        annotations:
          summary: "Redis came back without what {{ $labels.unit }} had learnt."
          action: Restore the last backup, or accept the loss with trueheat undo --accept-loss.

      - alert: TrueheatStoreFillingUp
        expr: max(trueheat_store_memory_bytes / (trueheat_store_memory_limit_bytes > 0)) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Redis is near its maxmemory, at which it refuses heats and charges.
          action: Raise maxmemory, or lower store.keep_megabytes. Check that the archive is written.

      - alert: TrueheatArchiveFailing
        expr: max by (unit) (trueheat_archive_failing) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The history of {{ $labels.unit }} cannot go to disk, so Redis keeps growing."
          action: /readyz names the cause. Check the space and the permissions of store.archive_dir.

      - alert: TrueheatPlantFilesDiffer
        expr: max by (unit) (trueheat_plant_files_differ) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The API and the worker of {{ $labels.unit }} have different plant files."
          action: Restart every role on the same file, then send any failed heats again.

      - alert: TrueheatQueueBehind
        expr: max by (unit) (trueheat_queue_lag_seconds) > 30
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Events of {{ $labels.unit }} wait more than 30 s."
          action: Let an import finish; otherwise look at the solve time, and add a worker.

      - alert: TrueheatSolveErrors
        expr: max by (unit) (increase(trueheat_solve_errors_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "The solver crashed on an event of {{ $labels.unit }}."
          action: Report it as a defect, with the traceback from the worker's log.

      - alert: TrueheatOpcUaDisconnected
        expr: max by (unit) (trueheat_opcua_connected) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.unit }} has no link to its OPC UA server."
          action: Read the reason on the console, then run trueheat opcua check.

      - alert: TrueheatOpcUaBadTags
        expr: max by (unit) (trueheat_opcua_bad_tags) > 0
        for: 2h # one heat without a reading is ordinary
        labels: { severity: warning }
        annotations:
          summary: "Mapped tags of {{ $labels.unit }} fail."
          action: The console names them. Mend the tags, or their addresses in the site file.

      - alert: TrueheatOpcUaWritesFail
        expr: max by (unit) (increase(trueheat_opcua_writes_total{result=~"failed|unacknowledged"}[15m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "Values for {{ $labels.unit }} did not reach the control system."
          action: Take the set-points from the console. The unit's /writes route has the cause.

      - alert: TrueheatOpcUaEventsLost
        expr: >-
          max by (unit, kind) (increase(
          trueheat_opcua_incidents_total{kind=~"missed_.*|rejected_.*|repeated_heats|spool_refusals"}[15m]
          )) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.unit }} lost input: {{ $labels.kind }}."
          action: Find the ids in the connector's log, and send those heats over REST.

  - name: trueheat-process
    rules:
      - alert: TrueheatNoHeats
        expr: time() - max by (unit) (trueheat_last_heat_timestamp_seconds) > 4 * 3600
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.unit }} has had no heat for four hours."
          action: If the unit is producing, check the heat trigger or whatever posts its heats.

      - alert: TrueheatAdviceRefused
        expr: max by (unit) (increase(trueheat_advice_total{status="refused"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A charge of {{ $labels.unit }} got no set-points."
          action: The console names the missing or absurd input. Correct it and send the charge again.

      - alert: TrueheatHeatsFail
        expr: max by (unit) (increase(trueheat_heats_total{status="failed"}[8h])) > 2.5
        labels: { severity: warning }
        annotations:
          summary: "Three or more heats of {{ $labels.unit }} could not be solved."
          action: Open them on the console for the reason; check tag units and the plant's bounds.

      - alert: TrueheatSensorSuspect
        expr: >-
          (max by (unit, variable) (increase(trueheat_suspects_total[8h])) > 3.5)
          / on (unit) group_left ()
          max by (unit) (increase(trueheat_heats_total{status="ok"}[8h])) > 0.3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.variable }} of {{ $labels.unit }} is suspect heat after heat."
          action: Have the instrument checked. The console gives the size of its error.

      - alert: TrueheatBalancesFail
        expr: >-
          (max by (unit) (increase(trueheat_global_test_failures_total[8h])) > 4.5)
          / max by (unit) (increase(trueheat_heats_total{status="ok"}[8h])) > 0.5
        labels: { severity: warning }
        annotations:
          summary: "Most heats of {{ $labels.unit }} fail the global test."
          action: Look for a suspect sensor or a leak. If there is none, run trueheat tune.

      - alert: TrueheatLoopTrouble
        expr: max by (unit, loop, kind) (trueheat_loop_alarm) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The loop of {{ $labels.loop }} on {{ $labels.unit }} has trouble: {{ $labels.kind }}."
          action: Read the reason on the console. Check the valve and the sensor, or take the loop by hand.

      - alert: TrueheatMoveDisagrees
        expr: max by (unit) (trueheat_move_disagrees) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The last move of {{ $labels.unit }} did not earn what it promised."
          action: Compare the two gains on the console. Check the analysers, then the plant file's equations.

      - alert: TrueheatParameterDrift
        expr: max by (unit, parameter) (trueheat_parameter_alarm) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.parameter }} of {{ $labels.unit }} drifts abnormally."
          action: Inspect what it stands for. If the plant was changed, post that to /changes.

      - alert: TrueheatHitRateLow
        expr: >-
          max by (unit) (increase(trueheat_end_points_total{result="hit"}[1d]))
          / (sum by (unit) (max by (unit, result) (increase(trueheat_end_points_total[1d]))) >= 20)
          < 0.5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.unit }} hit its aims in under half of a day's heats."
          action: Check that the set-points are followed, then look for suspects and drift.
