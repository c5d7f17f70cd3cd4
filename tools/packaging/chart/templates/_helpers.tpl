{{- define "aofkit.selector" -}}
app.kubernetes.io/name: aofkit
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "aofkit.store" -}}
{{- if and .Values.store.url .Values.store.claim }}{{ fail "set store.url or store.claim, and not both" }}{{ end }}
{{- if .Values.store.claim }}file:///store{{ else }}{{ required "set store.url or store.claim" .Values.store.url }}{{ end }}
{{- end }}

{{- define "aofkit.container" -}}
image: {{ required "set image to one that is built from aofkit's Containerfile" .Values.image | quote }}
imagePullPolicy: {{ .Values.imagePullPolicy }}
securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
{{- end }}

{{- define "aofkit.credentials" -}}
{{- with .Values.store.secret }}
envFrom: [{secretRef: {name: {{ quote . }}}}]
{{- end }}
{{- end }}

{{- define "aofkit.claim" -}}
metadata: {name: {{ .name }}}
spec:
  accessModes: [ReadWriteOnce]
  {{- with .class }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources: {requests: {storage: {{ quote .size }}}}
{{- end }}
