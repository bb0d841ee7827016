{{- $shared := not (empty .Values.postgres.secretName) }}
{{- $replicas := ternary (ternary 2 1 $shared) (int .Values.replicas) (kindIs "invalid" .Values.replicas) }}
{{- if and (not $shared) (or (gt $replicas 1) .Values.autoscaling.enabled) }}
{{- fail "SQLite serves one gate. For more replicas or autoscaling, set postgres.secretName." }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "anteroom.metadata" (list . "") | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ $replicas }}
  {{- end }}
  strategy:
    {{- if $shared }}
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
    {{- else }}
    type: Recreate
    {{- end }}
  selector:
    matchLabels:
      {{- include "anteroom.selector" . | nindent 6 }}
      app.kubernetes.io/component: gate
  template: {{- include "anteroom.pod" (dict "root" . "component" "gate" "isGate" true "isOperator" (not $shared) "resources" .Values.resources) | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata: {{- include "anteroom.metadata" (list . "") | nindent 2 }}
spec:
  selector:
    {{- include "anteroom.selector" . | nindent 4 }}
    app.kubernetes.io/component: gate
  ports:
    - {name: grpc, port: 9001, targetPort: grpc, appProtocol: grpc}
    - {name: web, port: 9002, targetPort: web, appProtocol: http}
    - {name: internal, port: 9003, targetPort: internal, appProtocol: http}
{{- if $shared }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "anteroom.metadata" (list . "") | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "anteroom.selector" . | nindent 6 }}
      app.kubernetes.io/component: gate
{{- else if not .Values.persistence.existingClaim }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "anteroom.metadata" (list . "") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
spec:
  accessModes: [ReadWriteOnce]
  {{- with .Values.persistence.storageClass }}
  storageClassName: {{ . | quote }}
  {{- end }}
  resources:
    requests: {storage: {{ .Values.persistence.size | quote }}}
{{- end }}
{{- if .Values.autoscaling.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{- include "anteroom.metadata" (list . "") | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ include "anteroom.name" . }}}
  minReplicas: {{ .Values.autoscaling.minReplicas }}
  maxReplicas: {{ .Values.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ .Values.autoscaling.targetCpu }}}
{{- end }}
