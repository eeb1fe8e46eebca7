# Name your image, origin and bucket here. Then:
#   kubectl create secret generic rightsize --from-literal=RIGHTSIZE_ADMIN_TOKEN=… --from-literal=RIGHTSIZE_CLUSTER_REDIS=redis://…
#   kubectl apply -k config/cluster
# Unless the pods get AWS credentials from the platform, add AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY to that secret.
# In nginx.conf, name your ingress in set_real_ip_from, so that each visitor has a rate limit of their own.
resources:
  - kubernetes.yaml

images:
  - name: rightsize
    newName: example.com/rightsize

configMapGenerator:
  - name: rightsize
    literals:
      - RIGHTSIZE_SOURCES=https://origin.example.com/media
      - RIGHTSIZE_CACHE_SHARED=s3://my-bucket/rightsize
      - RIGHTSIZE_CACHE_SHARED_REGION=eu-west-1
      - RIGHTSIZE_CACHE_MEMORY=512MB
      - RIGHTSIZE_CACHE_DISK=40GB
      - RIGHTSIZE_TRUSTED_PROXIES=uniquelocal
  - name: rightsize-nginx
    files:
      - default.conf=nginx.conf
