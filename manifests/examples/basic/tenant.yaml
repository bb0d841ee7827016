apiVersion: anteroom.dev/v1alpha1
kind: Tenant
metadata: {name: acme}
spec:
  displayName: Acme
  hosts: [portal.acme.example]
  members: [{email: owner@acme.example, role: owner}]
  autoJoin: {emailDomains: [acme.example]}
