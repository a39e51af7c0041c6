# Prometheus alert rules for hncd. Name this file in rule_files, and call the scrape job "hncd".
# "critical" means that applications are missing traffic. hncd works around a "warning" if it can.
groups:
  - name: hncd
    rules:
      - alert: HncdDown
        expr: up{job="hncd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. See: journalctl -u hncd"

      # A hub's client that is switched off has only HncdLinkDown.
      - alert: HncdFlowDown
        expr: >
          hncd_flow_trouble == 1 unless on (instance, flow)
          label_replace(hncd_peer_trouble{reason="no_address"} == 1, "flow", "tunnel/$1", "peer", "(.*)")
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Flow {{ $labels.flow }} is down ({{ $labels.reason }}). See: hncctl flows"

      - alert: HncdFlowLosing
        expr: >
          rate(hncd_flow_lost_total[5m])
          / (rate(hncd_flow_lost_total[5m]) + rate(hncd_flow_delivered_total[5m])) > 0.005
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: >-
            Flow {{ $labels.flow }} loses {{ $value | humanizePercentage }} after repair.
            Raise latency_ms, or send less.

      - alert: HncdFlowLate
        expr: rate(hncd_flow_late_total[5m]) / rate(hncd_flow_delivered_total[5m]) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of flow {{ $labels.flow }} misses latency_ms."

      - alert: HncdFlowDropping
        expr: rate(hncd_flow_socket_drops_total[5m]) + rate(hncd_flow_kernel_drops_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            Flow {{ $labels.flow }} drops at its own sockets. Check max_sockets, the socket buffers,
            and that the application is listening.

      - alert: HncdLinkDown
        expr: hncd_peer_trouble == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The link to {{ $labels.peer }} is down ({{ $labels.reason }}). See: hncctl peers"

      - alert: HncdPathDown
        expr: hncd_path_trouble == 1 and on (instance, peer) hncd_peer_up == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            Path {{ $labels.path }} to {{ $labels.peer }} is down ({{ $labels.reason }}), and others
            carry the traffic. See: hncctl peers

      - alert: HncdBackupInUse
        expr: hncd_path_backup == 1 and hncd_path_in_use == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The backup path {{ $labels.path }} carries the traffic to {{ $labels.peer }}."

      - alert: HncdLinkLossy
        expr: avg_over_time(hncd_peer_loss_out_ratio[10m]) > 0.25 and hncd_peer_up == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The link to {{ $labels.peer }} loses {{ $value | humanizePercentage }}."

      - alert: HncdPathMtu
        expr: hncd_peer_path_mtu_bytes < hncd_peer_mtu_bytes
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Large packets to {{ $labels.peer }} vanish. Set mtu = {{ $value }} for it."

      - alert: HncdForgedRows
        expr: increase(hncd_peer_forged_rows_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Forged rows came through {{ $labels.peer }}. Inspect it and the relays behind it."

      - alert: HncdMemoryFull
        expr: rate(hncd_memory_drops_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gives up rows at its memory cap. Raise memory_mib."

      - alert: HncdKernelDrops
        expr: rate(hncd_kernel_drops_total[5m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            The kernel drops overlay datagrams on {{ $labels.instance }}: a full socket buffer, or
            bad checksums.

      - alert: HncdReloadFailed
        expr: hncd_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its config file, and may not survive a restart."
