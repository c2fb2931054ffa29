# kubectl apply -k deploy/kubernetes, once `newName` is where you pushed the image.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [config.yaml, intake.yaml, catalog.yaml, linker.yaml]
images:
  - {name: stream-tracker, newName: stream-tracker, newTag: 0.3.0}
