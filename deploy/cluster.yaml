# For `ray up deploy/cluster.yaml`, on machines that the person running it may log in to.
# Each has the checkout in /opt/tieline, set up by `make demo`, and its credentials in
# /etc/tieline. Each worker has its own zone's folder in /srv/tieline/zones. No data is copied.
# The launcher needs the same Ray as the nodes. It may copy a token of its own to each node's ~/.ray,
# which Tieline's nodes do not use: theirs is the one in /etc/tieline.
cluster_name: tieline
provider:
  type: local
  head_ip: 10.0.0.1
  worker_ips: [10.0.0.11, 10.0.0.12, 10.0.0.13]
auth:
  ssh_user: tieline
min_workers: 3
max_workers: 3
file_mounts: {}
setup_commands: []
head_start_ray_commands:
  - /opt/tieline/.venv/bin/ray stop
  - >-
    PATH=/opt/tieline/.venv/bin:$PATH TIELINE_CREDENTIALS=/etc/tieline
    /opt/tieline/deploy/head.sh 10.0.0.1 --autoscaling-config ~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - /opt/tieline/.venv/bin/ray stop
  - >-
    PATH=/opt/tieline/.venv/bin:$PATH TIELINE_CREDENTIALS=/etc/tieline TIELINE_ZONES=/srv/tieline/zones
    /opt/tieline/deploy/worker.sh "$RAY_HEAD_IP" "$(hostname -I | cut -d ' ' -f 1)"
