{{- $gatewayNamespace := include "anteroom.gatewayNamespace" . }}
{{- if or (eq .Values.mesh "envoy-gateway") (and (eq .Values.mesh "istio") (eq .Values.istio.routing "GatewayAPI")) }}
# Beside the Gateway, which by default takes routes only from its own namespace.
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {{- include "anteroom.metadata" (list . "-reserved" $gatewayNamespace) | nindent 2 }}
spec:
  parentRefs:
    - name: {{ .Values.gateway.name | quote }}
      {{- if and (eq .Values.mesh "envoy-gateway") .Values.envoyGateway.sectionName }}
      sectionName: {{ .Values.envoyGateway.sectionName | quote }}
      {{- end }}
  {{- with .Values.gateway.hosts }}
  hostnames: {{ toJson . }}
  {{- end }}
  rules:
    - matches:
        {{- range include "anteroom.reserved" . | fromJsonArray }}
        {{- if eq .extent "Exact" }}
        - path: {type: Exact, value: {{ .path }}}
        {{- else if and (eq .extent "Child") (eq $.Values.mesh "envoy-gateway") }}
        - path: {type: RegularExpression, value: "{{ .path }}/[^/]+"}
        {{- else }}
        {{- /* Istio ranks every prefix above a regular expression, so the app's / would win. */}}
        - path: {type: PathPrefix, value: {{ .path }}}
        {{- end }}
        {{- end }}
      backendRefs:
        - {name: {{ include "anteroom.name" . }}, namespace: {{ .Release.Namespace | quote }}, port: 9002}
      timeouts: {request: 120s}
{{- if ne $gatewayNamespace .Release.Namespace }}
---
apiVersion: gateway.networking.k8s.io/v1beta1
kind: ReferenceGrant
metadata: {{- include "anteroom.metadata" (list . "") | nindent 2 }}
spec:
  from:
    - {group: gateway.networking.k8s.io, kind: HTTPRoute, namespace: {{ $gatewayNamespace | quote }}}
    {{- if eq .Values.mesh "envoy-gateway" }}
    - {group: gateway.envoyproxy.io, kind: SecurityPolicy, namespace: {{ $gatewayNamespace | quote }}}
    {{- end }}
  to:
    - {group: "", kind: Service, name: {{ include "anteroom.name" . }}}
{{- end }}
{{- end }}
