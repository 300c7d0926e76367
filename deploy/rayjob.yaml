# One run on a cluster that KubeRay (1.6 or later) makes for it. docs/cluster.md has the commands.
# Apply results-volume.yaml first. It is a file apart so that deleting the job keeps the results.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: onehop
spec:
  entrypoint: >-
    run-or-resume onehop-results/field-10k
    onehop run field-10k --address auto
    --metrics-port 9464 --metrics-host 0.0.0.0 --metrics-linger 15
  backoffLimit: 3 # if the head is lost, a new cluster goes on from the last checkpoint
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token # KubeRay makes the secret and gives it to every Ray container
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0" # the head keeps the driver and the coordinator; hosts go to the workers
      template:
        metadata:
          annotations:
            prometheus.io/scrape: "true"
            prometheus.io/port: "9464"
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: head
              image: onehop:0.1.0
              resources:
                requests: {cpu: "2", memory: 6Gi}
                limits: {cpu: "2", memory: 6Gi}
              volumeMounts:
                - name: results
                  mountPath: /home/onehop/onehop-results
          volumes:
            - name: results
              persistentVolumeClaim:
                claimName: onehop-results
    workerGroupSpecs:
      - groupName: hosts
        replicas: 3
        minReplicas: 3
        maxReplicas: 3
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: onehop:0.1.0
                resources:
                  requests: {cpu: "4", memory: 4Gi}
                  limits: {cpu: "4", memory: 4Gi}
