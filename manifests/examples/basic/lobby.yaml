apiVersion: anteroom.dev/v1alpha1
kind: Lobby
metadata: {name: lobby}
spec:
  frontend: {baseUrl: "https://app.example.com/lobby/"}
  backend: {baseUrl: "https://app.example.com/lobby-api/"}
