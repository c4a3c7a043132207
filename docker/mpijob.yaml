# The main job on two pods, for Kubeflow's MPI Operator:  kubectl apply -f docker/mpijob.yaml
#
# Push the image to a registry that the cluster can reach, and name it below. The volume needs a
# storage class that all pods can write. If a process fails, the launcher starts again and resumes
# from it. If a worker pod is evicted, the operator fails the whole job: delete the MPIJob, keep the
# volume, and apply this file again to resume.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hvrecovery
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 10Gi}
---
apiVersion: kubeflow.org/v2beta1
kind: MPIJob
metadata:
  name: hvrecovery
spec:
  slotsPerWorker: 2
  launcherCreationPolicy: WaitForWorkersReady
  sshAuthMountPath: /home/hvrecovery/.ssh
  runPolicy:
    backoffLimit: 6
    cleanPodPolicy: Running
  mpiReplicaSpecs:
    Launcher:
      replicas: 1
      restartPolicy: OnFailure
      template:
        spec:
          securityContext: &user {runAsNonRoot: true, runAsUser: 1000, runAsGroup: 1000}
          volumes: &volumes
            - name: data
              persistentVolumeClaim: {claimName: hvrecovery}
          containers:
            - name: launcher
              image: &image hvrecovery:latest
              imagePullPolicy: IfNotPresent
              volumeMounts: &mounts
                - {name: data, mountPath: /data}
              command:
                - with-stack
                - mpirun
                - --hostfile
                - /etc/mpi/hostfile
                - --bind-to
                - none
                - --prtemca
                - prte_keep_fqdn_hostnames
                - "1"
                - --prtemca
                - plm_ssh_args
                # The pods' keys are made for this job, so no host is known beforehand.
                - -p 2222 -o ConnectionAttempts=10 -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null
                - hvrecovery
                - run
                - --out
                - /data/results
    Worker:
      replicas: 2
      restartPolicy: OnFailure
      template:
        spec:
          securityContext: *user
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              imagePullPolicy: IfNotPresent
              volumeMounts: *mounts
              command:
                - /usr/sbin/sshd
                - -De
                - -f/dev/null
                - -p2222
                - -h/home/hvrecovery/.ssh/id_rsa
                - -oPidFile=none
                - -oPasswordAuthentication=no
                - -oStrictModes=no # the operator mounts the keys as root's
              readinessProbe:
                tcpSocket: {port: 2222}
                periodSeconds: 5
              resources:
                limits: {cpu: 2, memory: 2Gi}
