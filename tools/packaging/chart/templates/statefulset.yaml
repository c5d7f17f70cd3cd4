{{- $server := .Values.server }}
{{- $store := .Values.store }}
{{- if eq $server.enabled (not (empty .Values.aofd.replicaof)) }}
{{- fail "set aofd.replicaof if server.enabled is false, and only then" }}
{{- end }}
{{- if and $server.enabled $store.encryptTo (not $store.identitySecret) }}
{{- fail "without store.identitySecret, a lost volume could not be restored from the encrypted store" }}
{{- end }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "aofkit.selector" . | nindent 4 }}
spec:
  serviceName: {{ .Release.Name }}
  replicas: 1
  selector:
    matchLabels: {{- include "aofkit.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "aofkit.selector" . | nindent 8 }}
    spec:
      terminationGracePeriodSeconds: 60
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: {{ int .Values.user }}
        runAsGroup: {{ int .Values.user }}
        fsGroup: {{ int .Values.user }}
        # Otherwise each start would open the kept secrets to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      {{- range $name := list "serviceAccountName" "imagePullSecrets" "nodeSelector" "tolerations" }}
      {{- with get $.Values $name }}
      {{ $name }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      {{- if $server.enabled }}
      initContainers:
        - name: bootstrap
          {{- include "aofkit.container" . | nindent 10 }}
          {{- include "aofkit.credentials" . | indent 10 }}
          command:
            - aofctl
            - bootstrap
            - /data
            - --from={{ include "aofkit.store" . }}
            - --archive=/archive
            {{- range .Values.bootstrap.args }}
            - {{ quote . }}
            {{- end }}
            {{- if .Values.bootstrap.allowEmpty }}
            - --allow-empty
            {{- end }}
            {{- if .Values.bootstrap.preferStore }}
            - --prefer-store
            {{- end }}
            {{- if $store.identitySecret }}
            - --identity=/secrets/identity/key.txt
            {{- end }}
          resources: {{ toJson .Values.bootstrap.resources }}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: archive, mountPath: /archive, readOnly: true}
            {{- if $store.claim }}
            - {name: store, mountPath: /store, readOnly: true}
            {{- end }}
            {{- if $store.identitySecret }}
            - {name: identity, mountPath: /secrets/identity, readOnly: true}
            {{- end }}
      {{- end }}
      containers:
        {{- if $server.enabled }}
        - name: server
          {{- include "aofkit.container" . | nindent 10 }}
          {{- $args := list $server.program "--dir" "/data" "--appendonly" "yes" "--save" "" }}
          {{- if .Values.passwordSecret }}
          {{- $args = concat $args (list "--requirepass" "$(REDISCLI_AUTH)") }}
          env: [{name: REDISCLI_AUTH, valueFrom: {secretKeyRef: {name: {{ quote .Values.passwordSecret }}, key: password}}}]
          {{- end }}
          args: {{ concat $args (toStrings $server.args) | toJson }}
          ports: [{name: redis, containerPort: 6379}]
          livenessProbe: {tcpSocket: {port: 6379}, periodSeconds: 20}
          readinessProbe:
            exec: {command: [sh, -c, '{{ replace "-server" "-cli" $server.program }} ping | grep -q PONG']}
            timeoutSeconds: 5
          resources: {{ toJson $server.resources }}
          volumeMounts: [{name: data, mountPath: /data}]
        {{- end }}
        - name: aofd
          {{- include "aofkit.container" . | nindent 10 }}
          {{- include "aofkit.credentials" . | indent 10 }}
          command: [aofd]
          {{- $options := dict "archive" "/archive" "store" (include "aofkit.store" .) "encrypt-to" $store.encryptTo "listen" "0.0.0.0:9379" }}
          {{- if $server.enabled }}
          {{- $options = merge $options (dict "path" "/data" "redis" "redis://127.0.0.1:6379" "wait-for-server" "40s") }}
          {{- else }}
          {{- $options = set $options "replicaof" .Values.aofd.replicaof }}
          {{- end }}
          {{- if .Values.passwordSecret }}
          {{- $options = set $options "password-file" "/secrets/password/password" }}
          {{- end }}
          env:
            {{- range $name, $value := mergeOverwrite $options .Values.aofd.options }}
            {{- if toString $value }}
            - name: AOFD_{{ $name | upper | replace "-" "_" }}
              value: {{ ternary (join "\n" $value) (toString $value) (kindIs "slice" $value) | quote }}
            {{- end }}
            {{- end }}
          ports: [{name: metrics, containerPort: 9379}]
          # Not /healthz: trouble with the backup must not take the server out of service.
          livenessProbe: {httpGet: {path: /livez, port: 9379}, periodSeconds: 20, timeoutSeconds: 5}
          startupProbe: {httpGet: {path: /livez, port: 9379}, periodSeconds: 2, failureThreshold: 300}
          readinessProbe: {httpGet: {path: /readyz, port: 9379}, timeoutSeconds: 5}
          resources: {{ toJson .Values.aofd.resources }}
          volumeMounts:
            - {name: archive, mountPath: /archive}
            {{- if $server.enabled }}
            - {name: data, mountPath: /data, readOnly: true}
            {{- end }}
            {{- if $store.claim }}
            - {name: store, mountPath: /store}
            {{- end }}
            {{- if .Values.passwordSecret }}
            - {name: password, mountPath: /secrets/password, readOnly: true}
            {{- end }}
      volumes:
        {{- with $store.claim }}
        - {name: store, persistentVolumeClaim: {claimName: {{ quote . }}}}
        {{- end }}
        {{- with $store.identitySecret }}
        - {name: identity, secret: {secretName: {{ quote . }}}}
        {{- end }}
        {{- with .Values.passwordSecret }}
        - {name: password, secret: {secretName: {{ quote . }}}}
        {{- end }}
  volumeClaimTemplates:
    {{- if $server.enabled }}
    - {{- include "aofkit.claim" (dict "name" "data" "size" $server.storage "class" .Values.storageClassName) | nindent 6 }}
    {{- end }}
    - {{- include "aofkit.claim" (dict "name" "archive" "size" .Values.aofd.storage "class" .Values.storageClassName) | nindent 6 }}
