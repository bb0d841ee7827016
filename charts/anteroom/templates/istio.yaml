{{- if eq .Values.mesh "istio" }}
{{- $reserved := include "anteroom.reserved" . | fromJsonArray }}
{{- $gatewayNamespace := include "anteroom.gatewayNamespace" . }}
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata: {{- include "anteroom.metadata" (list . "" $gatewayNamespace) | nindent 2 }}
spec:
  {{- if eq .Values.istio.routing "GatewayAPI" }}
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: Gateway, name: {{ .Values.gateway.name | quote }}}
  {{- else }}
  selector:
    matchLabels:
      {{- range .Values.istio.selector }}
      {{ (split "=" .)._0 }}: {{ (split "=" .)._1 | quote }}
      {{- end }}
  {{- end }}
  action: CUSTOM
  provider: {name: {{ .Values.istio.provider | quote }}}
  rules:
    - to:
        # Hosts are left out and never listed: a list would miss a Host header that has a port.
        - operation:
            {{- with .Values.istio.excludeHosts }}
            notHosts:
              {{- range . }}
              - {{ . | quote }}
              - "{{ . }}:443"
              {{- end }}
            {{- end }}
            notPaths:
              {{- range $reserved }}
              {{- if eq .extent "Child" }}
              - "{{ .path }}/{*}"
              {{- else }}
              - {{ .path }}
              {{- end }}
              {{- if eq .extent "Tree" }}
              - {{ .path }}/*
              {{- end }}
              {{- end }}
{{- if eq .Values.istio.routing "VirtualService" }}
---
apiVersion: networking.istio.io/v1
kind: VirtualService
metadata: {{- include "anteroom.metadata" (list . "-reserved") | nindent 2 }}
spec:
  hosts: {{ .Values.gateway.hosts | default (list "*") | toJson }}
  gateways: ["{{ $gatewayNamespace }}/{{ .Values.gateway.name }}"]
  http:
    - match:
        {{- range $reserved }}
        {{- if eq .extent "Child" }}
        - uri: {regex: "{{ .path }}/[^/]+"}
        {{- else }}
        - uri: {exact: {{ .path }}}
        {{- end }}
        {{- if eq .extent "Tree" }}
        - uri: {prefix: {{ .path }}/}
        {{- end }}
        {{- end }}
      route:
        - destination: {host: {{ include "anteroom.host" . }}, port: {number: 9002}}
{{- end }}
---
# Envoy must drop an idle connection before the web listener does, at 10 s.
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata: {{- include "anteroom.metadata" (list . "") | nindent 2 }}
spec:
  host: {{ include "anteroom.host" . }}
  trafficPolicy:
    portLevelSettings:
      - port: {number: 9002}
        connectionPool:
          http: {idleTimeout: 5s}
{{- end }}
