# A study on a cluster of its own, which KubeRay makes, scales and removes.
# It needs KubeRay 1.5.1 or later, which added `authOptions`.
#
#   kubectl create configmap stopline-study --from-file=study.toml
#   kubectl apply -f cluster/configs/rayjob.yaml
#
# Set the image (built from the Dockerfile beside this file), the bucket and the role that may write there.
# To extend or finish the study, delete the RayJob and apply it again.
# Whoever reaches the cluster can run code on it: do not expose its ports.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: stopline  # fixed, so that rights can be granted to it; the account that KubeRay makes has a random name
  annotations:
    # On EKS, a role that trusts system:serviceaccount:NAMESPACE:stopline. Elsewhere, your workload identity's.
    eks.amazonaws.com/role-arn: arn:aws:iam::ACCOUNT:role/ROLE
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: stopline-study
spec:
  entrypoint: stopline run /study/study.toml --output s3://BUCKET/study --continue
  backoffLimit: 3  # if the head is lost, a new cluster goes on from what is in the bucket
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
          serviceAccountName: stopline  # KubeRay binds the autoscaler's role to it. Workers write nothing.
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
