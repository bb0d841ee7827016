apiVersion: v2
name: anteroom
description: The invite-only front door for multi-tenant apps behind Envoy or Istio
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
keywords: [authentication, envoy, invitations, istio, multi-tenant]
annotations:
  artifacthub.io/license: Apache-2.0
