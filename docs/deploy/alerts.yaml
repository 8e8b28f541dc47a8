# Prometheus rules, for a scrape job named rubicon.
groups:
  - name: rubicon
    rules:
      - alert: RubiconClusterDown
        expr: max by (job) (rubicon_ready) == 0 or max by (job) (up{job="rubicon"}) == 0
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "No node serves, so no lock is granted or renewed."}
      - alert: RubiconNodeDown
        expr: up{job="rubicon"} == 0 or rubicon_ready == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not serve. Its /readyz says why."}
      - alert: RubiconPeerLost
        expr: rubicon_peer_up == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot reach {{ $labels.peer }}."}
      - alert: RubiconDiskSlow
        expr: rate(rubicon_sync_seconds_sum[5m]) / rate(rubicon_sync_seconds_count[5m]) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A sync takes {{ $value | humanizeDuration }} on {{ $labels.instance }}."}
      - alert: RubiconOverloaded
        expr: sum by (job, instance) (rate(rubicon_operations_total{code="too_many"}[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} sheds load."}
      - alert: RubiconKeyQuotaNear
        expr: rubicon_key_bytes / rubicon_key_quota_bytes > 0.8
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Keys fill {{ $value | humanizePercentage }} of the quota on {{ $labels.instance }}."}
      - alert: RubiconCertificateExpires
        expr: rubicon_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "The certificate of {{ $labels.instance }} expires within two weeks."}
