# A run on Kubernetes with the KubeRay operator. First make the token and a claim that all pods can mount:
#   kubectl create secret generic hypocloud-ray-token --from-literal=auth_token="$(openssl rand -hex 32)"
# Put the study on the claim "hypocloud-data" (ReadWriteMany), name your image below, and apply this file.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: hypocloud
spec:
  entrypoint: hypocloud run /data/study.toml --out /data/run --address auto
  shutdownAfterJobFinishes: true
  backoffLimit: 2 # The same command resumes, so a retry loses no finished work.
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      containers:
        - name: submitter
          image: &image hypocloud:latest
          env: &environment
            - name: RAY_AUTH_MODE
              value: token
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef:
                  name: hypocloud-ray-token
                  key: auth_token
            - name: RAY_USAGE_STATS_ENABLED
              value: "0"
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: # Without it, KubeRay asks for the job's state with no token, and takes the job to have failed.
      mode: token
      secretName: hypocloud-ray-token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # The head's cores are the driver's, which prepares the reference model.
      template:
        spec:
          containers:
            - name: head
              image: *image
              env: *environment
              resources:
                requests: { cpu: "8", memory: 16Gi }
                limits: { cpu: "8", memory: 16Gi }
              volumeMounts: &mounts
                - name: data
                  mountPath: /data
          volumes: &volumes
            - name: data
              persistentVolumeClaim:
                claimName: hypocloud-data
    workerGroupSpecs:
      - groupName: workers
        replicas: 4 # Fixed: the run takes in workers that join, but does not ask for them.
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                env: *environment
                resources:
                  requests: { cpu: "16", memory: 24Gi }
                  limits: { cpu: "16", memory: 24Gi }
                volumeMounts: *mounts
            volumes: *volumes
