apiVersion: anteroom.dev/v1alpha1
kind: AccessPolicy
metadata: {name: app}
spec:
  publicUrl: https://app.example.com
  hosts: [app.example.com, "*.app.example.com"]
  displayName: Example App
  tenancy:
    resolveBy: [Host, Subdomain, Membership]
    baseDomain: app.example.com
  routes:
    - {path: /assets/**, auth: [None]}
    - {path: /api/**, methods: [GET], auth: [Session, ApiToken], scopes: [read], onUnauthenticated: Deny}
    - {path: /admin/**, roles: [admin, owner]}
    - {path: /**}
