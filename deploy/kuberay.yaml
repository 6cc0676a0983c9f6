# A head and a worker for each of the zones z1, z2 and z3. It needs:
# - KubeRay 1.5 or later, for the labels of each group;
# - the image from deploy/Dockerfile;
# - a secret tieline-authority, from the files in authority/ that credentials.sh makes;
# - a volume claim for each zone, holding that zone's folder, and one for the head, holding public/.
# Pod addresses are not known ahead, so each pod signs its own certificate as it starts. Whoever can
# read the secret can therefore pose as any node.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: tieline
spec:
  rayVersion: "2.61.0"  # That of the image, which constraints.txt pins.
  headGroupSpec:
    labels: {tieline.role: coordinator}
    rayStartParams: {}
    template:
      spec:
        # The image's user must read the volumes, and write its results there.
        securityContext: &user {fsGroup: 1000}
        initContainers: &sign
          - name: sign
            image: &image tieline:0.1.0
            command: [bash, -c]
            args:
              - >-
                mkdir -p /tmp/made && cp -rL /authority /tmp/made/authority &&
                EXTRA_NAMES=DNS:tieline-head-svc.$NAMESPACE.svc.cluster.local
                /opt/tieline/deploy/credentials.sh /tmp/made "$POD_IP" &&
                cp "/tmp/made/$POD_IP"/* /credentials
            env:
              - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            volumeMounts:
              - {name: authority, mountPath: /authority, readOnly: true}
              - {name: credentials, mountPath: /credentials}
        containers: &ray
          - name: ray
            image: *image
            env:
              - {name: RAY_AUTH_MODE, value: token}
              - name: RAY_AUTH_TOKEN
                valueFrom: {secretKeyRef: {name: tieline-authority, key: token}}
              - {name: RAY_USE_TLS, value: "1"}
              - {name: RAY_TLS_CA_CERT, value: /credentials/ca.crt}
              - {name: RAY_TLS_SERVER_CERT, value: /credentials/tls.crt}
              - {name: RAY_TLS_SERVER_KEY, value: /credentials/tls.key}
              - {name: TIELINE_ZONES, value: /data}
            resources:
              requests: {cpu: "1", memory: 2Gi}
              limits: {cpu: "2", memory: 8Gi}
            volumeMounts:
              - {name: credentials, mountPath: /credentials, readOnly: true}
              - {name: data, mountPath: /data}
        volumes:
          - &authority {name: authority, secret: {secretName: tieline-authority}}
          - &credentials {name: credentials, emptyDir: {medium: Memory}}
          - {name: data, persistentVolumeClaim: {claimName: tieline-public}}
  workerGroupSpecs:
    - groupName: z1
      replicas: 1
      minReplicas: 1
      maxReplicas: 1
      labels: {tieline.zone/z1: "true"}
      rayStartParams: {}
      template:
        spec:
          securityContext: *user
          initContainers: *sign
          containers: *ray
          volumes: [*authority, *credentials, {name: data, persistentVolumeClaim: {claimName: tieline-z1}}]
    - groupName: z2
      replicas: 1
      minReplicas: 1
      maxReplicas: 1
      labels: {tieline.zone/z2: "true"}
      rayStartParams: {}
      template:
        spec:
          securityContext: *user
          initContainers: *sign
          containers: *ray
          volumes: [*authority, *credentials, {name: data, persistentVolumeClaim: {claimName: tieline-z2}}]
    - groupName: z3
      replicas: 1
      minReplicas: 1
      maxReplicas: 1
      labels: {tieline.zone/z3: "true"}
      rayStartParams: {}
      template:
        spec:
          securityContext: *user
          initContainers: *sign
          containers: *ray
          volumes: [*authority, *credentials, {name: data, persistentVolumeClaim: {claimName: tieline-z3}}]
