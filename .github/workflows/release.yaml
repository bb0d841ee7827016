# Pushes the image and the chart for a tag such as v0.1.0. It needs the repository variable REGISTRY
# (a host and a path), and the secrets REGISTRY_USER and REGISTRY_PASSWORD.
name: Release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read
jobs:
  release:
    runs-on: ubuntu-latest
    env:
      REGISTRY: ${{ vars.REGISTRY }}
    steps:
      - uses: actions/checkout@v4
      - uses: azure/setup-helm@v4
      - name: Check that the tag is the version
        run: |
          version=${GITHUB_REF_NAME#v}
          grep -qx "version = \"$version\"" Cargo.toml
          grep -qx "version: $version" charts/anteroom/Chart.yaml
          grep -qx "appVersion: $version" charts/anteroom/Chart.yaml
          echo "VERSION=$version" >>"$GITHUB_ENV"
      - name: Sign in to the registry
        env:
          USER: ${{ secrets.REGISTRY_USER }}
          PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: |
          echo "$PASSWORD" | docker login "${REGISTRY%%/*}" --username "$USER" --password-stdin
          echo "$PASSWORD" | helm registry login "${REGISTRY%%/*}" --username "$USER" --password-stdin
      - name: Push the image
        run: |
          docker build --tag "$REGISTRY/anteroom:$VERSION" .
          docker push "$REGISTRY/anteroom:$VERSION"
      - name: Push the chart
        run: |
          sed -i "s|repository: anteroom|repository: $REGISTRY/anteroom|" charts/anteroom/values.yaml
          helm package charts/anteroom
          helm push "anteroom-$VERSION.tgz" "oci://$REGISTRY/charts"
