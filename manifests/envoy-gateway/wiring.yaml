# Written by `make generate`. Do not edit.
---
# Source: anteroom/templates/envoy-gateway.yaml
# Envoy must drop an idle connection before the web listener does, at 10 s.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: BackendTrafficPolicy
metadata:
  name: anteroom-reserved
  namespace: "anteroom"
  labels:
    app.kubernetes.io/name: anteroom
    app.kubernetes.io/instance: "anteroom"
    app.kubernetes.io/version: "0.1.0"
spec:
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: HTTPRoute, name: anteroom-reserved}
  timeout:
    http: {connectionIdleTimeout: 5s}


---
# Source: anteroom/templates/envoy-gateway.yaml
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: anteroom
  namespace: "anteroom"
  labels:
    app.kubernetes.io/name: anteroom
    app.kubernetes.io/instance: "anteroom"
    app.kubernetes.io/version: "0.1.0"
spec:
  targetRefs: [{"group":"gateway.networking.k8s.io","kind":"Gateway","name":"gateway"}]
  extAuth:
    timeout: 1s
    statusOnError: 503
    grpc:
      backendRefs:
        - {name: anteroom, namespace: "anteroom", port: 9001}


---
# Source: anteroom/templates/envoy-gateway.yaml
# The most specific policy wins whole, so this one turns the check off for its route.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: anteroom-unchecked-0
  namespace: "anteroom"
  labels:
    app.kubernetes.io/name: anteroom
    app.kubernetes.io/instance: "anteroom"
    app.kubernetes.io/version: "0.1.0"
spec:
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: HTTPRoute, name: "anteroom-reserved"}
  authorization: {defaultAction: Allow}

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
        - path: {type: RegularExpression, value: "/invite/[^/]+"}
        - path: {type: Exact, value: /signup}
        - path: {type: Exact, value: /setup/providers}
        - path: {type: Exact, value: /setup/community}
      backendRefs:
        - {name: anteroom, namespace: "anteroom", port: 9002}
      timeouts: {request: 120s}
