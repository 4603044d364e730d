rule_files: [../../../prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'jwks_next_rotation_seconds{ring="jwks",instance="a"}', values: '600-60x60' }
      - {
          series: 'jwks_rotations_total{ring="jwks",result="failed",instance="a"}',
          values: '0x10 1+1x50',
        }
      - { series: 'jwks_store_up{instance="a"}', values: '1x10 0x50' }
      - {
          series: 'jwks_verifications_total{result="SECRET_FETCH_FAILURE",key_state="unknown",instance="a"}',
          values: '0x10 1+1x50',
        }
    promql_expr_test:
      - { expr: 'count(ALERTS{alertstate="firing"})', eval_time: 12m, exp_samples: [] }
      - {
          expr: 'count(ALERTS{alertstate="firing"})',
          eval_time: 40m,
          exp_samples: [{ labels: '{}', value: 4 }],
        }
