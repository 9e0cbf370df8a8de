# A study on a cluster of its own, which KubeRay makes, scales and removes.
# It needs KubeRay 1.5.1 or later, which added `authOptions`.
#
#   kubectl create configmap stopline-study --from-file=study.toml
#   kubectl apply -f cluster/configs/rayjob.yaml
#
# Set the image (built from the Dockerfile beside this file) and the bucket. The head's service account
# must be allowed to write there. Whoever reaches the cluster can run code on it: do not expose its ports.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: stopline-study
spec:
  entrypoint: stopline run /study/study.toml --output s3://BUCKET/study
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 300
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # the head runs the driver, and no trials
      template:
        spec:
          containers:
            - name: head
              image: REGISTRY/stopline:0.1.0
              resources:
                requests: {cpu: "2", memory: 6Gi}
                limits: {cpu: "2", memory: 6Gi}
              volumeMounts:
                - {name: study, mountPath: /study}
          volumes:
            - name: study
              configMap: {name: stopline-study}
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 20
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: REGISTRY/stopline:0.1.0
                resources:
                  requests: {cpu: "8", memory: 16Gi}
                  limits: {cpu: "8", memory: 16Gi}
