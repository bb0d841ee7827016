# A Gateway and an app's route, for wiring.yaml to attach to.
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata: {name: envoy-gateway}
spec:
  controllerName: gateway.envoyproxy.io/gatewayclass-controller
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: gateway, namespace: anteroom}
spec:
  gatewayClassName: envoy-gateway
  listeners:
    - {name: http, port: 80, protocol: HTTP}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: app, namespace: anteroom}
spec:
  parentRefs: [{name: gateway}]
  hostnames: [app.example.com, "*.app.example.com"]
  rules:
    - backendRefs: [{name: app, port: 3000}]
