{{/* The pod of a gate, an operator, or both in one. Takes root, component, isGate, isOperator and resources. */}}
{{- define "anteroom.pod" -}}
{{- $values := .root.Values -}}
{{- $name := include "anteroom.name" .root -}}
{{- $makesKey := and .isOperator (not $values.masterKey.existingSecret) -}}
metadata:
  labels:
    {{- include "anteroom.labels" .root | nindent 4 }}
    app.kubernetes.io/component: {{ .component }}
  {{- with $values.podAnnotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  serviceAccountName: {{ $name }}{{ if not .isOperator }}-gate{{ end }}
  automountServiceAccountToken: {{ .isOperator }}
  # The variables that Kubernetes makes for a Service would look like our own.
  enableServiceLinks: false
  terminationGracePeriodSeconds: 45
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    runAsGroup: 65532
    fsGroup: 65532
    seccompProfile: {type: RuntimeDefault}
  {{- with $values.image.pullSecrets }}
  imagePullSecrets:
    {{- range . }}
    - name: {{ . | quote }}
    {{- end }}
  {{- end }}
  {{- range $field := list "nodeSelector" "tolerations" "affinity" }}
  {{- with get $values $field }}
  {{ $field }}: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- end }}
  {{- if not .isOperator }}
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: kubernetes.io/hostname
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          {{- include "anteroom.selector" .root | nindent 10 }}
          app.kubernetes.io/component: gate
  {{- end }}
  containers:
    - name: anteroom
      image: "{{ $values.image.repository }}:{{ $values.image.tag | default .root.Chart.AppVersion }}"
      imagePullPolicy: {{ $values.image.pullPolicy }}
      args:
        - {{ ternary "serve" "operator" .isGate }}
        {{- if and .isGate .isOperator }}
        - --kubernetes
        {{- end }}
        {{- if .isGate }}
        {{- range $values.extraArgs }}
        - {{ . | quote }}
        {{- end }}
        {{- end }}
      # Variables and not flags, so that `kubectl exec … anteroom` finds the same store.
      env:
        - {name: ANTEROOM_INTERNAL_LISTEN, value: "0.0.0.0:9003"}
        - {name: ANTEROOM_LOG_LEVEL, value: {{ $values.logLevel }}}
        - {name: ANTEROOM_MASTER_KEY_FILE, value: /etc/anteroom/master-key/key}
        {{- if $makesKey }}
        - {name: ANTEROOM_MASTER_KEY_SECRET, value: {{ include "anteroom.masterKey" .root }}}
        {{- end }}
        {{- if $values.postgres.secretName }}
        - name: ANTEROOM_STORE
          valueFrom:
            secretKeyRef: {name: {{ $values.postgres.secretName | quote }}, key: {{ $values.postgres.key | quote }}}
        {{- else }}
        - {name: ANTEROOM_STATE_DIR, value: /var/lib/anteroom}
        {{- end }}
        {{- if .isOperator }}
        - {name: ANTEROOM_LEASE_NAME, value: {{ $name }}}
        - {name: ANTEROOM_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
        - {name: ANTEROOM_POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
        {{- end }}
        {{- if .isGate }}
        - {name: ANTEROOM_GRPC_LISTEN, value: "0.0.0.0:9001"}
        - {name: ANTEROOM_WEB_LISTEN, value: "0.0.0.0:9002"}
        - {name: ANTEROOM_TRUSTED_HOPS, value: {{ $values.trustedHops | quote }}}
        {{- if not .isOperator }}
        - {name: ANTEROOM_SHUTDOWN_DELAY, value: 5s}
        {{- end }}
        {{- if $values.smtp.secretName }}
        - {name: ANTEROOM_MAIL_FROM, value: {{ required "smtp.from is required with smtp.secretName" $values.smtp.from | quote }}}
        - name: ANTEROOM_SMTP_URL
          valueFrom:
            secretKeyRef: {name: {{ $values.smtp.secretName | quote }}, key: {{ $values.smtp.key | quote }}}
        {{- end }}
        {{- end }}
        {{- with $values.extraEnv }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      ports:
        {{- if .isGate }}
        - {name: grpc, containerPort: 9001}
        - {name: web, containerPort: 9002}
        {{- end }}
        - {name: internal, containerPort: 9003}
      startupProbe:
        httpGet: {path: /livez, port: internal}
        periodSeconds: 2
        failureThreshold: 300
      livenessProbe:
        httpGet: {path: /livez, port: internal}
      readinessProbe:
        httpGet: {path: /readyz, port: internal}
        periodSeconds: 2
      resources: {{- toYaml .resources | nindent 8 }}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: master-key, mountPath: /etc/anteroom/master-key, readOnly: true}
        - {name: tmp, mountPath: /tmp}
        {{- if not $values.postgres.secretName }}
        - {name: data, mountPath: /var/lib/anteroom}
        {{- end }}
        {{- with $values.extraVolumeMounts }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  volumes:
    - name: master-key
      secret:
        secretName: {{ include "anteroom.masterKey" .root }}
        optional: {{ $makesKey }}
        defaultMode: 288
    - {name: tmp, emptyDir: {}}
    {{- if not $values.postgres.secretName }}
    - name: data
      persistentVolumeClaim: {claimName: {{ $values.persistence.existingClaim | default $name | quote }}}
    {{- end }}
    {{- with $values.extraVolumes }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end -}}
