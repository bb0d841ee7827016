# A chat app of three services. ../envoy.yaml routes them. With no provider here, the first visit opens the wizard.
apiVersion: anteroom.dev/v1alpha1
kind: AccessPolicy
metadata: {name: chat}
spec:
  publicUrl: http://chat.localhost:8080
  displayName: Chat
  tenancy: {resolveBy: [Membership]}
  session: {cookieName: chat_session}
  headers: {tenantId: X-Community-Id}
  features: [Admin]
  routes:
    # The API service
    - path: /api/webhooks/*/incoming
      methods: [POST]
      auth: [WebhookToken]
      rateLimit: {requests: 30, per: 1m, by: Credential}
    - path: /api/**
      methods: [GET]
      auth: [Session, ApiToken]
      onUnauthenticated: Deny
      rateLimit: {requests: 120, per: 1m, by: User}
    - path: /api/** # POST, and the other methods that change things
      auth: [Session, ApiToken]
      onUnauthenticated: Deny
      rateLimit: {requests: 60, per: 1m, by: User}
    # The terminal service
    - {path: /tui/**, onUnauthenticated: Deny}
    # The web service
    - path: /sse/**
      rateLimit: {requests: 5, per: 1m, by: User}
    - {path: /app/**}
    - {path: /web/**}
    - {path: /}
