{{- define "anteroom.name" -}}
{{- ternary .Release.Name (printf "%s-anteroom" .Release.Name) (contains "anteroom" .Release.Name) | trunc 50 | trimSuffix "-" -}}
{{- end -}}

{{- define "anteroom.selector" -}}
app.kubernetes.io/name: anteroom
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "anteroom.labels" -}}
{{ include "anteroom.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end -}}

{{/* Takes the root context, a suffix for the name, and optionally another namespace. */}}
{{- define "anteroom.metadata" -}}
{{- $root := index . 0 -}}
name: {{ include "anteroom.name" $root }}{{ index . 1 }}
namespace: {{ ternary (last .) $root.Release.Namespace (eq (len .) 3) | quote }}
labels:
  {{- include "anteroom.labels" $root | nindent 2 }}
{{- end -}}

{{- define "anteroom.gatewayNamespace" -}}
{{- .Values.gateway.namespace | default .Release.Namespace -}}
{{- end -}}

{{- define "anteroom.masterKey" -}}
{{- .Values.masterKey.existingSecret | default (printf "%s-master-key" (include "anteroom.name" .)) -}}
{{- end -}}

{{- define "anteroom.host" -}}
{{ include "anteroom.name" . }}.{{ .Release.Namespace }}.svc.cluster.local
{{- end -}}

{{/* The reserved paths of the features that are on, as a JSON list. */}}
{{- define "anteroom.reserved" -}}
{{- $paths := list -}}
{{- range .Files.Get "files/reserved-paths.json" | fromJsonArray -}}
{{- if or (not .feature) (has .feature $.Values.gateway.features) -}}
{{- $paths = append $paths . -}}
{{- end -}}
{{- end -}}
{{- toJson $paths -}}
{{- end -}}
