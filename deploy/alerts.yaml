# Example rules for Prometheus, over what `sooner metrics` serves. They assume that its job is named "sooner".
groups:
  - name: sooner
    rules:
      - alert: SoonerMetricsDown
        expr: up{job="sooner"} == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Nobody is watching the site. Start `sooner metrics`." }
      - alert: SoonerHubDown
        expr: sooner_broker_up == 0 or sooner_patient_agents_up == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "The hub is down, so departments can only work alone." }
      - alert: SoonerResourceDown
        expr: sooner_resource_up == 0 and on (job, instance) sooner_patient_agents_up == 1
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.resource }} in {{ $labels.department }} takes no bookings." }
      - alert: SoonerTrouble
        expr: sooner_troubles > 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "A clock, a file or a rival copy needs attention. `sooner status` says which." }
      - alert: SoonerAwaitsDepartments
        expr: sooner_awaited_departments > 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "After a restore, nothing is booked until every department has checked in." }
      - alert: SoonerDealInDoubt
        expr: sooner_deals_in_doubt > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "A deal holds slots, and its coordinator is silent." }
      - alert: SoonerNoStandby
        expr: sooner_standbys == 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "No hub is ready to take over." }
      - alert: SoonerServiceDown
        expr: sooner_service_up == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.name }} is not running." }
      - alert: SoonerServiceBehind
        expr: sooner_service_lag_seconds > 600
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.name }} is more than ten minutes behind." }
      - alert: SoonerNeedsAPerson
        expr: sooner_conflicts > 0 or sooner_resource_unplaced > 0
        for: 4h
        labels: { severity: info }
        annotations: { summary: "See `sooner conflicts` and `sooner displaced`." }
