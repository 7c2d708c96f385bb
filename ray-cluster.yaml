# A head and up to 20 spot workers on AWS. docs/deployment.md says what to prepare.
# From the top of the checkout: ray up ray-cluster.yaml --disable-usage-stats
cluster_name: fanfold
auth_mode: token  # `ray up` sends your own token to the nodes
max_workers: 20
idle_timeout_minutes: 2

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false  # a stopped node's disk would keep your keys

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 }  # for planners, and each command's one resident executor
    node_config:
      InstanceType: m7i.xlarge
      ImageId: &image ami-REPLACE  # Ubuntu 24.04 for x86-64, in your region
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: { VolumeSize: 60, VolumeType: gp3, Encrypted: true }
  spot:
    min_workers: 0
    max_workers: 20
    resources: { CPU: 4 }
    node_config:
      InstanceType: m7i.xlarge
      ImageId: *image
      BlockDeviceMappings: *disk
      InstanceMarketOptions: { MarketType: spot }

file_mounts:
  ~/fanfold: .
  ~/fanfold-site: ~/fanfold-site  # fanfold.toml and your job modules
  ~/fanfold.env: ~/fanfold.env  # the services' addresses and the models' keys
cluster_synced_files: []
rsync_exclude: [.git, .env]
rsync_filter: [.gitignore]

setup_commands:
  - cloud-init status --wait || true
  - sudo apt-get update -q && sudo apt-get -o DPkg::Lock::Timeout=300 install -qy python3-venv
  - python3 -m venv ~/venv
  - ~/venv/bin/pip install -q --constraint ~/fanfold/constraints.txt ~/fanfold
  - chmod 600 ~/fanfold.env
  # Ray runs each command in a login shell, and executors inherit the environment of `ray start`.
  - sudo cp ~/fanfold/cluster/deploy/node-profile.sh /etc/profile.d/fanfold.sh
head_setup_commands:
  - ~/venv/bin/pip install -q boto3

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536;
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
