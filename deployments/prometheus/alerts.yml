# The durations suit PMU streams that are updated every few seconds; lengthen them for slower sensors.
groups:
  - name: topostream-network
    rules:
      - alert: TopostreamEdgeRemoved
        expr: increase(topostream_changes_total{kind="edge_removed"}[10m]) > 0
        labels:
          severity: critical
        annotations:
          summary: An edge of {{ $labels.stream }} is gone; the dashboard names it.

      - alert: TopostreamNetworkChanged
        expr: increase(topostream_changes_total{kind!="edge_removed"}[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The network of {{ $labels.stream }} changed: {{ $labels.kind }}."

  - name: topostream-health
    rules:
      - alert: TopostreamDown
        expr: up{job="topostream"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the token."

      - alert: TopostreamStorageFailing
        expr: increase(topostream_errors_total{part="storage"}[10m]) > 0
        labels:
          severity: critical
        annotations:
          summary: The state of {{ $labels.stream }} cannot be saved; check the disk.

      - alert: TopostreamStreamFault
        expr: topostream_stream_up == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} has a fault; the dashboard and the log give the cause."

      - alert: TopostreamNoRows
        expr: increase(topostream_rows_total[2m]) == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} receives no rows."

      - alert: TopostreamGraphStale
        expr: increase(topostream_updates_total[5m]) == 0 and increase(topostream_rows_total[2m]) > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} receives rows, but its graph is not updated."

      - alert: TopostreamStillCollecting
        expr: topostream_collecting == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} has too few sound samples for a graph; check its channels' health."

      - alert: TopostreamBatchesRefused
        expr: increase(topostream_refused_batches_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: A producer of {{ $labels.stream }} sends batches that are refused.

      - alert: TopostreamChangesUndelivered
        expr: increase(topostream_errors_total{part="sink"}[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: An output of {{ $labels.stream }} fails, so changes may go unheard.
