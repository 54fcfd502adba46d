# Alert rules for Prometheus; see docs/monitoring.md.
# They take one job for each cluster's nodes, and job names that begin with "strew".
groups:
  - name: strew-objects
    rules:
      # Each node reports on the partitions of which it is the steward.
      - record: job_bucket:strew_bucket_margin:min
        expr: min by (job, bucket) (strew_bucket_margin)
      - record: job_bucket:strew_bucket_plan_margin:max
        expr: max by (job, bucket) (strew_bucket_plan_margin)
      # The least, as one node that is cut off sees all others dead.
      - record: job_bucket:strew_bucket_partitions_unreadable:min
        expr: min by (job, bucket) (strew_bucket_partitions_unreadable)

      # Dead stewards report nothing, so the last two cases do not rest on them:
      # the survivors' gossip shows partitions short of replicas, or no node is left.
      - alert: StrewMarginLost
        expr: |
          (job_bucket:strew_bucket_margin:min <= 0) < job_bucket:strew_bucket_plan_margin:max
          or job_bucket:strew_bucket_partitions_unreadable:min > 0
          or (max_over_time(job_bucket:strew_bucket_plan_margin:max[1d]) unless on (job) strew_node_epoch > 0)
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: Bucket {{ $labels.bucket }} survives no further failure, or is out of reach already.
          action: Bring nodes back and stop no other. strew status says which are missing.

      - alert: StrewMarginReduced
        expr: (job_bucket:strew_bucket_margin:min > 0) < job_bucket:strew_bucket_plan_margin:max
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Bucket {{ $labels.bucket }} survives fewer failures than its plan says.
          action: See in strew status what repair is waiting for.

      - alert: StrewObjectsUnreadable
        expr: |
          sum by (job, bucket) (strew_bucket_objects_lost) > 0
          or job_bucket:strew_bucket_partitions_unreadable:min > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Some names in bucket {{ $labels.bucket }} cannot be read.
          action: Bring nodes back. strew check says which objects are lost for good.

      - alert: StrewRepairStuck
        expr: sum by (job, bucket) (strew_bucket_objects_stuck) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Only a new dealing can mend some objects of bucket {{ $labels.bucket }}.
          action: Finish the upgrade by starting every node with the same version of strew, so that the nodes can reshare.

      - alert: StrewPartitionsUntended
        expr: sum by (job, bucket) (strew_bucket_partitions_tended) < 256
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No node reports on part of bucket {{ $labels.bucket }}, so its margin may be lower than it seems.
          action: Check that Prometheus scrapes every node, and see strew status.

  - name: strew-nodes
    rules:
      - alert: StrewDown
        expr: up{job=~"strew.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          action: Start it again, or see its log.

      - alert: StrewStoreFailed
        expr: strew_node_store_open == 0 or increase(strew_node_store_openings_total[1h]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The store of {{ $labels.instance }} is not open, or has failed in the last hour.
          action: See the node's log, and check its disk.

      - alert: StrewCatchingUp
        expr: strew_node_catching_up == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not been ready for half an hour."
          action: See in strew status what it is waiting for.

      - alert: StrewNoLeader
        expr: max by (job) (strew_node_leader) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The map cannot change, so no wiped node can catch up.
          action: Bring back a majority of the voters, or see strew cluster recover --help.

      - alert: StrewSpaceLow
        expr: strew_node_free_bytes / (strew_node_free_bytes + strew_node_used_bytes) < 0.1 or strew_node_full == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has less than a tenth of its space left."
          action: Remove objects, or add space or nodes.

      - alert: StrewDamageFound
        expr: sum without (kind) (increase(strew_node_damage_found_total[1h])) > 0 or strew_node_files_set_aside > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has found damage in its data directory."
          action: Check its disk. Repair mends the objects by itself.

      - alert: StrewCertificateExpiring
        expr: strew_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate of {{ $labels.instance }} expires within 30 days.
          action: Renew it; see strew credential --help.

  - name: strew-gateways
    rules:
      - alert: StrewGatewayNotReady
        expr: strew_s3_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Too few nodes answer the gateway {{ $labels.instance }}.
          action: Check its network, and see strew status.

      - alert: StrewRequestsFailing
        expr: |
          sum by (job, instance) (rate(strew_s3_requests_total{outcome=~"error|unavailable"}[5m]))
            / sum by (job, instance) (rate(strew_s3_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The gateway {{ $labels.instance }} fails more than one request in twenty.
          action: See its log, and strew status.
