apiVersion: anteroom.dev/v1alpha1
kind: Invite
metadata: {name: new-hire}
spec:
  tenant: acme
  email: new.hire@acme.example
