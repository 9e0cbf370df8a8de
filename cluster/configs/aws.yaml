# A head on demand, and up to 20 spot workers that come and go with the work.
#
#   ray get-auth-token --generate
#   ray up cluster/configs/aws.yaml
#   ray dashboard cluster/configs/aws.yaml        # a tunnel over SSH; leave it running
#   stopline submit study.toml --address http://127.0.0.1:8265 --output s3://BUCKET/study
#
# The nodes need Ray alone: `stopline submit` brings Stopline and installs what it depends on.
# Whoever reaches the cluster can run code on it, so open no port but SSH.
cluster_name: stopline
max_workers: 20
upscaling_speed: 2.0
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false  # a spot instance cannot be stopped

auth:
  ssh_user: ubuntu

docker:
  image: rayproject/ray:2.61.0-py311-cpu  # your Python, and Ray 2.52 or later for the token
  container_name: ray

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # the head runs the driver, and no trials
    node_config:
      InstanceType: c6a.xlarge
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 150, VolumeType: gp3}}
  spot:
    min_workers: 0
    max_workers: 20
    resources: {}
    node_config:
      InstanceType: c6a.4xlarge  # one CPU type on all nodes keeps the bits the same
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 150, VolumeType: gp3}}

file_mounts:
  ~/.ray/auth_token: ~/.ray/auth_token

# A second `ray up` runs these on nodes where Ray is running. Stopping it ends every Ray on the node, and any job:
# right for machines that are this cluster's alone. `ray up --no-restart` leaves them be.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_AUTH_MODE=token ray start --head --port=6379 --object-manager-port=8076
    --autoscaling-config=~/ray_bootstrap_config.yaml --dashboard-host=127.0.0.1 --disable-usage-stats
worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_AUTH_MODE=token ray start --address=$RAY_HEAD_IP:6379 --object-manager-port=8076
