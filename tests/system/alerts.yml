# For "promtool test rules". The node "bad" has every fault. The node "good" has each one too
# small, too short or too long ago to matter. The node "hub" has a client that is switched off.
rule_files: [../../contrib/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: up{job="hncd",instance="bad"}
        values: 0x40
      - series: up{job="hncd",instance="good"}
        values: 1x40
      - series: hncd_flow_trouble{flow="f",reason="links_down",instance="bad"}
        values: 1x40
      - series: hncd_flow_trouble{flow="f",reason="links_down",instance="good"}
        values: 1x0
      - series: hncd_flow_delivered_total{flow="f",instance="bad"}
        values: 0+1000x40
      - series: hncd_flow_delivered_total{flow="f",instance="good"}
        values: 0+1000x40
      - series: hncd_flow_lost_total{flow="f",instance="bad"}
        values: 0+10x40
      - series: hncd_flow_lost_total{flow="f",instance="good"}
        values: 0+1x40
      - series: hncd_flow_late_total{flow="f",instance="bad"}
        values: 0+20x40
      - series: hncd_flow_late_total{flow="f",instance="good"}
        values: 0+5x40
      - series: hncd_flow_socket_drops_total{flow="f",instance="bad"}
        values: 0+5x40
      - series: hncd_flow_socket_drops_total{flow="f",instance="good"}
        values: 7x40
      - series: hncd_flow_kernel_drops_total{flow="f",instance="bad"}
        values: 0x40
      - series: hncd_flow_kernel_drops_total{flow="f",instance="good"}
        values: 0x40
      - series: hncd_peer_trouble{peer="p",reason="no_answer",instance="bad"}
        values: 1x40
      - series: hncd_peer_trouble{peer="p",reason="no_answer",instance="good"}
        values: 1x0
      - series: hncd_peer_trouble{peer="laptop",reason="no_address",instance="hub"}
        values: 1x40
      - series: hncd_flow_trouble{flow="tunnel/laptop",reason="links_down",instance="hub"}
        values: 1x40
      - series: hncd_peer_up{peer="p",instance="bad"}
        values: 1x40
      - series: hncd_peer_up{peer="p",instance="good"}
        values: 1x40
      - series: hncd_path_trouble{peer="p",path="a",reason="no_answer",instance="bad"}
        values: 1x40
      - series: hncd_path_trouble{peer="p",path="a",reason="no_answer",instance="good"}
        values: 1x0
      - series: hncd_path_backup{peer="p",path="b",instance="bad"}
        values: 1x40
      - series: hncd_path_backup{peer="p",path="b",instance="good"}
        values: 1x40
      - series: hncd_path_in_use{peer="p",path="b",instance="bad"}
        values: 1x40
      - series: hncd_path_in_use{peer="p",path="b",instance="good"}
        values: 1x3 0x36
      - series: hncd_peer_loss_out_ratio{peer="p",instance="bad"}
        values: 0.3x40
      - series: hncd_peer_loss_out_ratio{peer="p",instance="good"}
        values: 0.1x40
      - series: hncd_peer_mtu_bytes{peer="p",instance="bad"}
        values: 1500x40
      - series: hncd_peer_mtu_bytes{peer="p",instance="good"}
        values: 1500x40
      - series: hncd_peer_path_mtu_bytes{peer="p",instance="bad"}
        values: 1400x40
      - series: hncd_peer_path_mtu_bytes{peer="p",instance="good"}
        values: 1500x40
      - series: hncd_peer_forged_rows_total{peer="p",instance="bad"}
        values: 0x30 2x9
      - series: hncd_peer_forged_rows_total{peer="p",instance="good"}
        values: 2x40
      - series: hncd_memory_drops_total{instance="bad"}
        values: 0+1x40
      - series: hncd_memory_drops_total{instance="good"}
        values: 3x40
      - series: hncd_kernel_drops_total{instance="bad"}
        values: 0+600x40
      - series: hncd_kernel_drops_total{instance="good"}
        values: 0+6x40
      - series: hncd_reload_failed{instance="bad"}
        values: 1x40
      - series: hncd_reload_failed{instance="good"}
        values: 1x3 0x36
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="HncdDown",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdFlowDown",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdFlowLosing",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdFlowLate",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdFlowDropping",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdLinkDown",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdLinkDown",instance="hub"}', value: 1}
          - {labels: '{alertname="HncdPathDown",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdBackupInUse",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdLinkLossy",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdPathMtu",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdForgedRows",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdMemoryFull",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdKernelDrops",instance="bad"}', value: 1}
          - {labels: '{alertname="HncdReloadFailed",instance="bad"}', value: 1}
