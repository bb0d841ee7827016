{{- if .Values.postgres.secretName }}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "anteroom.metadata" (list . "-operator") | nindent 2 }}
spec:
  replicas: {{ .Values.operator.replicas }}
  selector:
    matchLabels:
      {{- include "anteroom.selector" . | nindent 6 }}
      app.kubernetes.io/component: operator
  template: {{- include "anteroom.pod" (dict "root" . "component" "operator" "isGate" false "isOperator" true "resources" .Values.operator.resources) | nindent 4 }}
{{- end }}
