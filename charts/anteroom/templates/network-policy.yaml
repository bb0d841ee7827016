{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "anteroom.metadata" (list . "") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "anteroom.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    # 15008 is the port on which Istio's ambient mode delivers.
    - ports: [{port: 9001}, {port: 9002}{{ if eq .Values.mesh "istio" }}, {port: 15008}{{ end }}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: {{ include "anteroom.gatewayNamespace" . | quote }}}
        {{- if eq .Values.mesh "envoy-gateway" }}
        # Envoy Gateway runs its proxies in its own namespace by default.
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: envoy-gateway-system}
        {{- end }}
        {{- with .Values.networkPolicy.gatewayFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    - ports: [{port: 9003}]
      from:
        - podSelector: {}
        {{- with .Values.networkPolicy.internalFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- end }}
