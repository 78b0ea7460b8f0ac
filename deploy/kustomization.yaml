# kubectl apply --server-side --kustomize deploy, once the secret is there. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: episignal

images:
  - name: episignal
    # newName: registry.example.org/episignal
    newTag: 0.3.0

labels:
  - pairs: {app.kubernetes.io/name: episignal}
    includeSelectors: true

resources:
  - kubernetes/worker.yaml
  - kubernetes/services.yaml

patches:
  - path: kubernetes/every-pod.yaml
    target: {kind: Deployment|StatefulSet}

# Its name carries a hash of the files, so a change to them restarts the pods.
configMapGenerator:
  - name: config
    files:
      - config/episignal.toml
      # - config/geography.csv.gz
