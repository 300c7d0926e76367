# Where rayjob.yaml keeps its results and checkpoints. Deleting this deletes them.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: onehop-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 20Gi
