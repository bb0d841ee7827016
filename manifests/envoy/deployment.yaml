# Plain Envoy in front of the Service `app`, asking the gate of ../install.yaml. Its configuration is config.yaml.
apiVersion: apps/v1
kind: Deployment
metadata: {name: envoy, namespace: anteroom}
spec:
  selector:
    matchLabels: {app: envoy}
  template:
    metadata:
      labels: {app: envoy}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: envoy
          image: envoyproxy/envoy:distroless-v1.40.2
          args: [-c, /etc/envoy/envoy.yaml]
          ports: [{name: http, containerPort: 8080}]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: config, mountPath: /etc/envoy}]
      volumes: [{name: config, configMap: {name: envoy}}]
---
apiVersion: v1
kind: Service
metadata: {name: envoy, namespace: anteroom}
spec:
  selector: {app: envoy}
  ports: [{name: http, port: 80, targetPort: http}]
