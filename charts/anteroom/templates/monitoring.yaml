{{- define "anteroom.monitoringMetadata" -}}
{{ include "anteroom.metadata" . }}
{{- with (first .).Values.monitoring.labels }}
{{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
{{- if .Values.monitoring.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "anteroom.monitoringMetadata" (list . "") | nindent 2 }}
spec:
  # The alerts look for job="anteroom".
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {{- include "anteroom.selector" . | nindent 6 }}
  endpoints:
    - {port: internal, path: /metrics, interval: 30s}
{{- end }}
{{- if .Values.monitoring.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "anteroom.monitoringMetadata" (list . "") | nindent 2 }}
spec: {{- .Files.Get "files/alerts.yaml" | fromYaml | toYaml | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "anteroom.monitoringMetadata" (list . "-dashboard") | nindent 2 }}
    grafana_dashboard: "1"
data:
  anteroom.json: {{ .Files.Get "files/dashboard.json" | fromJson | toJson | quote }}
{{- end }}
