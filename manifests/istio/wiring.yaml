# Written by `make generate`. Do not edit.
---
# Source: anteroom/templates/istio.yaml
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: anteroom
  namespace: "anteroom"
  labels:
    app.kubernetes.io/name: anteroom
    app.kubernetes.io/instance: "anteroom"
    app.kubernetes.io/version: "0.1.0"
spec:
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: Gateway, name: "gateway"}
  action: CUSTOM
  provider: {name: "anteroom"}
  rules:
    - to:
        # Hosts are left out and never listed: a list would miss a Host header that has a port.
        - operation:
            notPaths:
              - /auth
              - /auth/*
              - "/invite/{*}"
              - /signup
              - /setup/providers
              - /setup/community


---
# Source: anteroom/templates/istio.yaml
# Envoy must drop an idle connection before the web listener does, at 10 s.
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: anteroom
  namespace: "anteroom"
  labels:
    app.kubernetes.io/name: anteroom
    app.kubernetes.io/instance: "anteroom"
    app.kubernetes.io/version: "0.1.0"
spec:
  host: anteroom.anteroom.svc.cluster.local
  trafficPolicy:
    portLevelSettings:
      - port: {number: 9002}
        connectionPool:
          http: {idleTimeout: 5s}


---
# Source: anteroom/templates/route.yaml
# Beside the Gateway, which by default takes routes only from its own namespace.
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: anteroom-reserved
  namespace: "anteroom"
  labels:
    app.kubernetes.io/name: anteroom
    app.kubernetes.io/instance: "anteroom"
    app.kubernetes.io/version: "0.1.0"
spec:
  parentRefs:
    - name: "gateway"
  hostnames: ["app.example.com","*.app.example.com"]
  rules:
    - matches:
        - path: {type: PathPrefix, value: /auth}
        - path: {type: PathPrefix, value: /invite}
        - path: {type: Exact, value: /signup}
        - path: {type: Exact, value: /setup/providers}
        - path: {type: Exact, value: /setup/community}
      backendRefs:
        - {name: anteroom, namespace: "anteroom", port: 9002}
      timeouts: {request: 120s}
