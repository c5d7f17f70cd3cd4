{{- if .Values.prometheus.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ .Release.Name }}
  labels: {{ toJson .Values.prometheus.labels }}
spec:
  selector:
    matchLabels: {{- include "aofkit.selector" . | nindent 6 }}
  endpoints:
    - port: metrics
      # The rules know aofd by this job.
      relabelings: [{targetLabel: job, replacement: aofd}]
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ .Release.Name }}
  labels: {{ toJson .Values.prometheus.labels }}
spec: {{- .Files.Get "alerts.yml" | nindent 2 }}
{{- end }}
