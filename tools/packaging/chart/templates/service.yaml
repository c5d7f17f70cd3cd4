apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "aofkit.selector" . | nindent 4 }}
spec:
  clusterIP: None
  selector: {{- include "aofkit.selector" . | nindent 4 }}
  ports:
    {{- if .Values.server.enabled }}
    - {name: redis, port: 6379}
    {{- end }}
    - {name: metrics, port: 9379}
