groups:
  - name: aofd
    rules:
      - alert: AofdDown
        expr: up{job="aofd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "aofd on {{ $labels.instance }} does not answer, so nothing is being archived"
      - alert: AofdUnhealthy
        expr: aofd_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "aofd on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }} is unhealthy; /healthz says why"
      - alert: AofNotBeingWritten
        expr: aofd_directory_present == 1 and aofd_directory_in_use == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No server writes the AOF on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }}; if it runs with appendonly no, nothing is being archived"
      - alert: AofRewritesFailing
        expr: aofd_rewrite_consecutive_failures >= 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} rewrites in a row have failed on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }}"
      - alert: AofRewritesOftenFail
        expr: increase(aofd_rewrite_failures_total[1d]) > 5
        labels: {severity: info}
        annotations:
          summary: "More than five rewrites have failed within a day on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }}"
      - alert: AofRewriteOverdue
        expr: time() - aofd_rewrite_last_success_timestamp_seconds > 2 * 86400 and aofd_growth_ratio > 2 and aofd_size_bytes > 256 * 1024 * 1024
        for: 26h
        labels: {severity: warning}
        annotations:
          summary: "The AOF on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }} has tripled, and no rewrite has succeeded for days"
      - alert: AofDiskTooFullToRewrite
        expr: aofd_disk_free_bytes < 1.1 * aofd_base_size_bytes
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The AOF's disk on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }} has no room for a new base"
      - alert: AofStaleTempFiles
        expr: aofd_stale_temp_bytes > 1e9
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Dead temp files take {{ $value | humanize1024 }}B on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }}; run aofctl gc"
      - alert: AofArchiveBehind
        expr: aofd_archive_lag_seconds > 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The archive on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }} is {{ $value | humanizeDuration }} behind"
      - alert: AofArchiveGap
        expr: delta(aofd_archive_gaps[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The archive on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }} has a new gap; aofctl inspect shows it"
      - alert: AofArchiveDiskFilling
        expr: predict_linear(aofd_archive_disk_free_bytes[6h], 86400) < 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The archive's disk on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }} will be full within a day"
      - alert: AofArchiveCreated
        expr: time() - aofd_archive_created_timestamp_seconds < 86400
        labels: {severity: warning}
        annotations:
          summary: "aofd on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }} created a new archive; unless this is its first start, the archive's volume is not mounted"
      - alert: AofClocksDisagree
        expr: abs(aofd_clock_skew_seconds) > 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The server's clock is {{ $value | humanizeDuration }} off aofd's on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }}; restore goes by aofd's"
      - alert: AofStoreBehind
        expr: aofd_store_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The store of {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }} is behind, so recent writes would be lost with the host; /healthz says why"
      - alert: AofStoreShared
        expr: aofd_store_other_writer == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Another aofd ships to the store of {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }}{{ with $labels.shard }} ({{ . }}){{ end }}; stop one, or give each its own prefix"
      - alert: AofDrillFailed
        expr: aofd_drill_ok == 0
        labels: {severity: critical}
        annotations:
          summary: "The last drill on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }} found damage; aofctl status says where"
      - alert: AofDrillIncomplete
        expr: aofd_drill_complete == 0
        labels: {severity: info}
        annotations:
          summary: "The last drill on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }} had to leave something out; aofctl status says why"
      - alert: AofDrillOverdue
        expr: time() - aofd_drill_due_timestamp_seconds > 86400
        labels: {severity: warning}
        annotations:
          summary: "A drill on {{ $labels.instance }}{{ with $labels.server }} [{{ . }}]{{ end }} has been due for a day, and has not ended"
