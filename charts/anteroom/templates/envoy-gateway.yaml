{{- if eq .Values.mesh "envoy-gateway" }}
{{- $gatewayNamespace := include "anteroom.gatewayNamespace" . }}
{{- $target := dict "group" "gateway.networking.k8s.io" "kind" "Gateway" "name" .Values.gateway.name }}
{{- with .Values.envoyGateway.sectionName }}
{{- $_ := set $target "sectionName" . }}
{{- end }}
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata: {{- include "anteroom.metadata" (list . "" $gatewayNamespace) | nindent 2 }}
spec:
  targetRefs: [{{ toJson $target }}]
  extAuth:
    timeout: 1s
    statusOnError: 503
    grpc:
      backendRefs:
        - {name: {{ include "anteroom.name" . }}, namespace: {{ .Release.Namespace | quote }}, port: 9001}
{{- $reservedRoute := printf "%s/%s-reserved" $gatewayNamespace (include "anteroom.name" .) }}
{{- range $at, $route := prepend .Values.envoyGateway.excludeRoutes $reservedRoute }}
---
# The most specific policy wins whole, so this one turns the check off for its route.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata: {{- include "anteroom.metadata" (list $ (printf "-unchecked-%d" $at) (dir $route)) | nindent 2 }}
spec:
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: HTTPRoute, name: {{ base $route | quote }}}
  authorization: {defaultAction: Allow}
{{- end }}
---
# Envoy must drop an idle connection before the web listener does, at 10 s.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: BackendTrafficPolicy
metadata: {{- include "anteroom.metadata" (list . "-reserved" $gatewayNamespace) | nindent 2 }}
spec:
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: HTTPRoute, name: {{ base $reservedRoute }}}
  timeout:
    http: {connectionIdleTimeout: 5s}
{{- if .Values.envoyGateway.errorPage }}
---
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: BackendTrafficPolicy
metadata: {{- include "anteroom.metadata" (list . "-error-page" $gatewayNamespace) | nindent 2 }}
spec:
  targetRefs: [{{ toJson $target }}]
  responseOverride:
    - source: Local
      match:
        statusCodes: [{type: Value, value: 502}, {type: Value, value: 503}]
      response:
        statusCode: 502
        contentType: text/html; charset=utf-8
        body:
          type: Inline
          inline: {{ .Files.Get "files/502.html" | toJson }}
{{- end }}
{{- end }}
