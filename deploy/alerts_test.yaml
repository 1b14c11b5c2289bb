# Each case lists every alert that is firing, so a false alarm fails it too.
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: spikes fire, but steady, rare and just-started denials do not
    interval: 1m
    input_series:
      - series: pdp_decisions_total{job="spike", effect="deny", anonymous="false"}
        values: 0+60x90 6000+600x20
      - series: pdp_decisions_total{job="steady", effect="deny", anonymous="true"}
        values: 0+600x110
      - series: pdp_decisions_total{job="rare", effect="deny", anonymous="true"}
        values: 0x90 30+30x20
      - series: pdp_decisions_total{job="started", effect="deny", anonymous="true"}
        values: _x90 0+600x20
      - series: pdp_decisions_total{job="first", effect="allow", anonymous="false"}
        values: 0+600x110
      - series: pdp_decisions_total{job="first", effect="deny", anonymous="true"}
        values: _x90 0+600x20
    promql_expr_test:
      - expr: &firing count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 89m
        exp_samples: []
      - expr: *firing
        eval_time: 102m
        exp_samples:
          - {labels: '{alertname="PdpDenialSpike", job="spike"}', value: 1}
          - {labels: '{alertname="PdpDenialSpike", job="first"}', value: 1}
          - {labels: '{alertname="PdpAnonymousSpike", job="first"}', value: 1}

  - name: a failing issuer fires whatever the cause, but a short outage does not
    interval: 1m
    input_series:
      - {series: 'pdp_issuer_failing{job="down", url="u", cause="timeout"}', values: 1x3 stale}
      - {series: 'pdp_issuer_failing{job="down", url="u", cause="connect"}', values: _x4 1x6}
      - {series: 'pdp_issuer_failing{job="back", url="u", cause="status"}', values: 1x3 stale}
      - {series: 'pdp_issuer_failing{job="back", url="u"}', values: _x4 0x6}
    promql_expr_test:
      - expr: *firing
        eval_time: 7m
        exp_samples: [{labels: '{alertname="PdpIssuerFailing", job="down"}', value: 1}]

  - name: a bad edit fires only if it stays
    interval: 1m
    input_series:
      - {series: 'pdp_policy_reload_failing{job="broken"}', values: 0 1x10}
      - {series: 'pdp_policy_reload_failing{job="mended"}', values: 0 1x3 0x7}
    promql_expr_test:
      - expr: *firing
        eval_time: 7m
        exp_samples: [{labels: '{alertname="PdpReloadFailing", job="broken"}', value: 1}]

  - name: one forged bundle fires, and so does a disk that keeps none, but a short outage does not
    interval: 1m
    input_series:
      - {series: 'pdp_bundle_failing{job="forged", cause="untrusted"}', values: 0x3 1 0x6}
      - {series: 'pdp_bundle_failing{job="outage", cause="unreachable"}', values: 0x3 1x6}
      - {series: 'pdp_bundle_kept{job="full"}', values: 0x10}
      - {series: 'pdp_bundle_kept{job="outage"}', values: 1x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="PdpBundleRefused", job="forged"}', value: 1}
          - {labels: '{alertname="PdpBundleNotKept", job="full"}', value: 1}

  - name: a stuck instance fires, but agreement and steady writes do not
    interval: 1m
    input_series:
      - {series: 'pdp_policy_info{job="stuck", instance="a", revision="old"}', values: 1x20}
      - {series: 'pdp_policy_info{job="stuck", instance="b", revision="new"}', values: 1x20}
      - {series: 'pdp_policy_info{job="agreed", instance="a", revision="new"}', values: 1x20}
      - {series: 'pdp_policy_info{job="agreed", instance="b", revision="new"}', values: 1x20}
      - {series: 'pdp_policy_info{job="busy", instance="a", revision="1"}', values: 1x8 stale}
      - {series: 'pdp_policy_info{job="busy", instance="b", revision="2"}', values: 1x8 stale}
      - {series: 'pdp_policy_info{job="busy", instance="a", revision="3"}', values: _x9 1x11}
      - {series: 'pdp_policy_info{job="busy", instance="b", revision="4"}', values: _x9 1x11}
    promql_expr_test:
      - expr: *firing
        eval_time: 16m
        exp_samples: [{labels: '{alertname="PdpRevisionsDiffer", job="stuck"}', value: 1}]

  - name: failures to decide or to record fire
    interval: 1m
    input_series:
      - {series: 'pdp_decisions_total{job="budget", reason="budget_exceeded"}', values: 0+1x20}
      - {series: 'pdp_decisions_total{job="cut-off", reason="facts_unavailable"}', values: 0+1x20}
      - {series: 'pdp_audit_gaps_total{job="full"}', values: 0x13 1+1x6}
      - {series: 'pdp_audit_gaps_total{job="recovered"}', values: 0 9x20}
      - {series: 'pdp_audit_backlog{job="behind"}', values: 200000x20}
      - {series: 'pdp_audit_ship_backlog{job="unshipped", destination="otlp"}', values: 200000x20}
      - {series: 'pdp_audit_failing{job="full"}', values: 0x5 1x14}
      - {series: 'pdp_audit_pruned_for_size_total{job="capped"}', values: 0x9 500x10}
      - {series: 'pdp_audit_ship_skipped_total{job="unshipped", destination="otlp"}', values: 0x9 500x10}
      - {series: 'pdp_audit_ship_rejected_total{job="rejected", destination="otlp"}', values: 0x9 1x10}
      - {series: 'pdp_audit_backlog{job="burst"}', values: 0x12 200000x7}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="PdpCannotDecide", job="budget"}', value: 1}
          - {labels: '{alertname="PdpCannotDecide", job="cut-off"}', value: 1}
          - {labels: '{alertname="PdpAuditUnavailable", job="full"}', value: 1}
          - {labels: '{alertname="PdpAuditBacklog", job="behind"}', value: 1}
          - {labels: '{alertname="PdpAuditBacklog", job="unshipped"}', value: 1}
          - {labels: '{alertname="PdpAuditFailing", job="full"}', value: 1}
          - {labels: '{alertname="PdpAuditRecordsRejected", job="rejected"}', value: 1}
          - {labels: '{alertname="PdpAuditRecordsDropped", job="capped"}', value: 1}
          - {labels: '{alertname="PdpAuditRecordsDropped", job="unshipped"}', value: 1}

  - name: a short reach, a jump of the clock and a broken signature fire
    interval: 1m
    input_series:
      - {series: 'pdp_audit_reach_seconds{job="busy"}', values: 9000x130}
      - {series: 'pdp_audit_retention_seconds{job="busy"}', values: 7776000x130}
      - {series: 'pdp_audit_reach_seconds{job="burst"}', values: 7776000x100 9000x30}
      - {series: 'pdp_audit_retention_seconds{job="burst"}', values: 7776000x130}
      - {series: 'pdp_audit_clock_jump_seconds{job="next-year"}', values: 0x100 31536000x30}
      - {series: 'pdp_audit_clock_jump_seconds{job="restarted"}', values: 0x100 600x30}
      - {series: 'pdp_audit_signature_breaks_total{job="found-at-start"}', values: _x100 1x30}
      - {series: 'pdp_audit_signature_breaks_total{job="again"}', values: 1x100 2x30}
      - {series: 'pdp_audit_signature_breaks_total{job="long-ago"}', values: 1x130}
    promql_expr_test:
      - expr: *firing
        eval_time: 2h
        exp_samples:
          - {labels: '{alertname="PdpAuditReachShort", job="busy"}', value: 1}
          - {labels: '{alertname="PdpClockJumped", job="next-year"}', value: 1}
          - {labels: '{alertname="PdpAuditSignatureBroken", job="found-at-start"}', value: 1}
          - {labels: '{alertname="PdpAuditSignatureBroken", job="again"}', value: 1}

  - name: a forgotten dry run fires
    interval: 4m
    input_series:
      - {series: 'pdp_dry_run{job="forgotten"}', values: 1x400}
      - {series: 'pdp_dry_run{job="enforcing"}', values: 0x400}
    promql_expr_test:
      - expr: *firing
        eval_time: 23h
        exp_samples: []
      - expr: *firing
        eval_time: 25h
        exp_samples: [{labels: '{alertname="PdpDryRun", job="forgotten"}', value: 1}]

  - name: a silent peer fires before its delegations end, and so does one that was never heard
    interval: 1m
    input_series:
      - {series: 'pdp_peer_age_seconds{job="silent", peer="a"}', values: 0+60x10}
      - {series: 'pdp_peer_max_age_seconds{job="silent", peer="a"}', values: 600x10}
      - {series: 'pdp_peer_fresh{job="silent", peer="a"}', values: 1x10}
      - {series: 'pdp_peer_age_seconds{job="well", peer="a"}', values: 9x10}
      - {series: 'pdp_peer_max_age_seconds{job="well", peer="a"}', values: 600x10}
      - {series: 'pdp_peer_fresh{job="well", peer="a"}', values: 0 1x9}
      - {series: 'pdp_peer_fresh{job="unheard", peer="a"}', values: 0x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 8m
        exp_samples:
          - {labels: '{alertname="PdpPeerSilent", job="silent"}', value: 1}
          - {labels: '{alertname="PdpPeerSilent", job="unheard"}', value: 1}

  - name: lost writes fire for an hour, even if they were found before the first scrape
    interval: 1m
    input_series:
      - {series: 'pdp_postgres_rewinds_total{job="failover"}', values: 0x4 1x90}
      - {series: 'pdp_postgres_rewinds_total{job="started"}', values: 1x95}
      - {series: 'pdp_postgres_rewinds_total{job="well"}', values: 0x95}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="PdpPostgresLostWrites", job="failover"}', value: 1}
          - {labels: '{alertname="PdpPostgresLostWrites", job="started"}', value: 1}
      - expr: *firing
        eval_time: 90m
        exp_samples: []
