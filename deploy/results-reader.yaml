# A pod to copy results from, once the job's own are gone. docs/cluster.md has the commands.
apiVersion: v1
kind: Pod
metadata:
  name: onehop-reader
spec:
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  containers:
    - name: reader
      image: onehop:0.1.0
      command: [sleep, "86400"]
      volumeMounts:
        - name: results
          mountPath: /results
          readOnly: true
  volumes:
    - name: results
      persistentVolumeClaim:
        claimName: onehop-results
