# promtool test rules alerts.test.yml
# A value a minute. A check that expects no alerts says that the alert is silent then.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a removed edge is announced at once, and for ten minutes
    interval: 1m
    input_series:
      - {series: 'topostream_changes_total{stream="grid",kind="edge_removed"}', values: 0x4 1x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: TopostreamEdgeRemoved}
      - eval_time: 5m
        alertname: TopostreamEdgeRemoved
        exp_alerts:
          - exp_labels: {stream: grid, kind: edge_removed, severity: critical}
            exp_annotations: {summary: "An edge of grid is gone; the dashboard names it."}
      - {eval_time: 16m, alertname: TopostreamEdgeRemoved}

  - name: other changes are warnings
    interval: 1m
    input_series:
      - {series: 'topostream_changes_total{stream="grid",kind="edge_removed"}', values: 0 1x20}
      - {series: 'topostream_changes_total{stream="grid",kind="edge_added"}', values: 0x4 1x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: TopostreamNetworkChanged}
      - eval_time: 5m
        alertname: TopostreamNetworkChanged
        exp_alerts:
          - exp_labels: {stream: grid, kind: edge_added, severity: warning}
            exp_annotations: {summary: "The network of grid changed: edge_added."}

  - name: one missed scrape is not an outage
    interval: 1m
    input_series:
      - {series: 'up{job="topostream",instance="server"}', values: 1 0 1 0 0 0}
    alert_rule_test:
      - {eval_time: 1m, alertname: TopostreamDown}
      - eval_time: 5m
        alertname: TopostreamDown
        exp_alerts:
          - exp_labels: {job: topostream, instance: server, severity: critical}
            exp_annotations: {summary: "server does not answer, or refuses the token."}

  - name: a full disk is critical
    interval: 1m
    input_series:
      - {series: 'topostream_errors_total{stream="grid",part="solve"}', values: 0+1x9}
      - {series: 'topostream_errors_total{stream="grid",part="storage"}', values: 0x4 3x4}
    alert_rule_test:
      - {eval_time: 4m, alertname: TopostreamStorageFailing}
      - eval_time: 5m
        alertname: TopostreamStorageFailing
        exp_alerts:
          - exp_labels: {stream: grid, part: storage, severity: critical}
            exp_annotations: {summary: "The state of grid cannot be saved; check the disk."}

  - name: a reconnection is not a fault
    interval: 1m
    input_series:
      - {series: 'topostream_stream_up{stream="grid"}', values: 1 0 0 1 0x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: TopostreamStreamFault}
      - eval_time: 7m
        alertname: TopostreamStreamFault
        exp_alerts:
          - exp_labels: {stream: grid, severity: warning}
            exp_annotations: {summary: "grid has a fault; the dashboard and the log give the cause."}

  - name: a feed falls silent
    interval: 1m
    input_series:
      - {series: 'topostream_rows_total{stream="grid"}', values: 0+1800x5 9000x9}
    alert_rule_test:
      - {eval_time: 5m, alertname: TopostreamNoRows}
      - eval_time: 10m
        alertname: TopostreamNoRows
        exp_alerts:
          - exp_labels: {stream: grid, severity: warning}
            exp_annotations: {summary: "grid receives no rows."}

  - name: only a stream that has rows can be stale
    interval: 1m
    input_series:
      - {series: 'topostream_rows_total{stream="grid"}', values: 0+1800x20}
      - {series: 'topostream_updates_total{stream="grid"}', values: 0+6x5 30x15}
      - {series: 'topostream_rows_total{stream="silent"}', values: 9000x20}
      - {series: 'topostream_updates_total{stream="silent"}', values: 30x20}
    alert_rule_test:
      - {eval_time: 8m, alertname: TopostreamGraphStale}
      - eval_time: 14m
        alertname: TopostreamGraphStale
        exp_alerts:
          - exp_labels: {stream: grid, severity: warning}
            exp_annotations: {summary: "grid receives rows, but its graph is not updated."}

  - name: collecting for a while is normal
    interval: 1m
    input_series:
      - {series: 'topostream_collecting{stream="grid"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 20m, alertname: TopostreamStillCollecting}
      - eval_time: 31m
        alertname: TopostreamStillCollecting
        exp_alerts:
          - exp_labels: {stream: grid, severity: warning}
            exp_annotations: {summary: "grid has too few sound samples for a graph; check its channels' health."}

  - name: a restart, which resets counters, refuses nothing
    interval: 1m
    input_series:
      - {series: 'topostream_refused_batches_total{stream="grid"}', values: 4 4 0 0 0 2}
    alert_rule_test:
      - {eval_time: 4m, alertname: TopostreamBatchesRefused}
      - eval_time: 5m
        alertname: TopostreamBatchesRefused
        exp_alerts:
          - exp_labels: {stream: grid, severity: warning}
            exp_annotations: {summary: "A producer of grid sends batches that are refused."}

  - name: a webhook fails
    interval: 1m
    input_series:
      - {series: 'topostream_errors_total{stream="grid",part="sink"}', values: 0x4 1x4}
    alert_rule_test:
      - {eval_time: 4m, alertname: TopostreamChangesUndelivered}
      - eval_time: 5m
        alertname: TopostreamChangesUndelivered
        exp_alerts:
          - exp_labels: {stream: grid, part: sink, severity: warning}
            exp_annotations: {summary: "An output of grid fails, so changes may go unheard."}
