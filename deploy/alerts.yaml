# Prometheus rules for pdp. Test them with: promtool test rules alerts_test.yaml
groups:
  - name: pdp
    rules:
      - record: job_effect_anonymous:pdp_decisions:rate5m
        expr: sum by (job, effect, anonymous) (rate(pdp_decisions_total[5m]))

      # A spike is over 1 a second, and over three times the average of the hour
      # that ended 15 minutes ago. That average is 0 if there was no such request,
      # and unknown, so that nothing fires, if there was no request at all.
      - alert: PdpDenialSpike
        expr: |
          sum by (job) (job_effect_anonymous:pdp_decisions:rate5m{effect="deny"}) > 1
          > 3 * (
            sum by (job) (rate(pdp_decisions_total{effect="deny"}[1h] offset 15m))
            or 0 * sum by (job) (rate(pdp_decisions_total[1h] offset 15m))
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Denials have tripled. Look for a policy change, or for a client that is probing.

      - alert: PdpAnonymousSpike
        expr: |
          sum by (job) (job_effect_anonymous:pdp_decisions:rate5m{anonymous="true"}) > 1
          > 3 * (
            sum by (job) (rate(pdp_decisions_total{anonymous="true"}[1h] offset 15m))
            or 0 * sum by (job) (rate(pdp_decisions_total[1h] offset 15m))
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Anonymous requests have tripled. Check that credentials still reach pdp.

      - alert: PdpCannotDecide
        expr: sum by (job, reason) (rate(pdp_decisions_total{reason=~"internal_error|budget_exceeded|overloaded|facts_unavailable"}[5m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: pdp denies requests that it could not evaluate. Its log or /v1/status has the cause.

      - alert: PdpIssuerFailing
        expr: max by (job, url) (pdp_issuer_failing) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Calls to {{ $labels.url }} fail, so new signing keys or opaque tokens are denied. /v1/status has the error.

      - alert: PdpReloadFailing
        expr: pdp_policy_reload_failing == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The policy's source does not load, so changes are not active and a new pod would not start. /v1/status has the error.

      # This does not wait, since a forged bundle may be in place for only one poll.
      - alert: PdpBundleRefused
        expr: max by (job, cause) (max_over_time(pdp_bundle_failing{cause=~"untrusted|outdated"}[5m])) == 1
        labels: {severity: critical}
        annotations:
          summary: The source offered an {{ $labels.cause }} bundle. Find out who put it there.

      - alert: PdpBundleNotKept
        expr: pdp_bundle_kept == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The data directory lacks the active bundle, so a restart needs the source and would take an older bundle. /v1/status has the error.

      # Ten minutes is far more than the kubelet takes to update a ConfigMap. One instance
      # must be standing still, as under steady writes each scrape sees another revision.
      - alert: PdpRevisionsDiffer
        expr: |
          count by (job) (count by (job, revision) (pdp_policy_info)) > 1
          and count by (job) (pdp_policy_info and pdp_policy_info offset 5m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Instances of one job decide from different policies.

      # A server can find the loss as it starts, so the first scrape may already show it.
      - alert: PdpPostgresLostWrites
        expr: |
          increase(pdp_postgres_rewinds_total[1h]) > 0
          or pdp_postgres_rewinds_total > 0 unless pdp_postgres_rewinds_total offset 1h > 0
        labels: {severity: critical}
        annotations:
          summary: A failover or a restore lost writes, so a revocation may be undone. Grant activity with the actor pdp lists what changed.

      - alert: PdpAuditUnavailable
        expr: increase(pdp_audit_gaps_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Decisions cannot be recorded, so by default they are denied. Check the data directory's disk.

      - alert: PdpAuditFailing
        expr: pdp_audit_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Writes to the audit log are failing. pdp's log has the cause.

      - alert: PdpAuditBacklog
        expr: pdp_audit_backlog > 100000 or pdp_audit_ship_backlog > 100000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Audit records arrive faster than they are stored or shipped.

      - alert: PdpAuditRecordsDropped
        expr: increase(pdp_audit_pruned_for_size_total[1h]) > 0 or increase(pdp_audit_ship_skipped_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: Audit records were removed before their time, or before they were shipped. Raise --audit-max-size.

      - alert: PdpAuditRecordsRejected
        expr: increase(pdp_audit_ship_rejected_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: The destination {{ $labels.destination }} rejected audit records, which stay in the log. /v1/status has its message.

      # Half, so that an ordinary daily peak does not fire it.
      - alert: PdpAuditReachShort
        expr: pdp_audit_reach_seconds < pdp_audit_retention_seconds / 2
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: At this rate the audit log holds only {{ $value | humanizeDuration }}. Raise --audit-max-size, or lower --audit-retention.

      - alert: PdpClockJumped
        expr: pdp_audit_clock_jump_seconds > 7 * 86400
        labels: {severity: warning}
        annotations:
          summary: The clock has jumped ahead by over a week, or pdp was stopped that long. If the clock is wrong, correct it within a day, or audit records will be pruned early.

      # A server checks the signature as it starts, so the first scrape may already show the break.
      - alert: PdpAuditSignatureBroken
        expr: |
          increase(pdp_audit_signature_breaks_total[1h]) > 0
          or pdp_audit_signature_breaks_total > 0 unless pdp_audit_signature_breaks_total offset 1h > 0
        labels: {severity: critical}
        annotations:
          summary: The audit log was changed without its key, or has just been given one. `pdp audit verify --key` has the cause.

      - alert: PdpPeerSilent
        expr: pdp_peer_fresh == 0 or pdp_peer_age_seconds > pdp_peer_max_age_seconds / 2
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The peer {{ $labels.peer }} is silent, so its delegations have ended or soon will. `pdp peers` has the cause.

      - alert: PdpDryRun
        expr: pdp_dry_run == 1
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: pdp has let every request through for a day.
