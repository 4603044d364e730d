groups:
  - name: jwks
    rules:
      - alert: JwksRotationOverdue
        expr: jwks_next_rotation_seconds < -600
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The ring {{ $labels.ring }} is overdue on {{ $labels.instance }}. Run "jwks doctor".
      - alert: JwksRotationFailing
        expr: increase(jwks_rotations_total{result="failed"}[10m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The ring {{ $labels.ring }} keeps failing to rotate on {{ $labels.instance }}.
      - alert: JwksStoreDown
        expr: jwks_store_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot read the key store, and will not hear of a revocation.'
      - alert: JwksKeysUnavailable
        expr: sum without (key_state) (rate(jwks_verifications_total{result="SECRET_FETCH_FAILURE"}[5m])) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} answers 503 to tokens whose keys it cannot fetch.'
