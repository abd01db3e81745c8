# Your own Linux machines, over SSH. Run `ray up cluster/lab.yaml` from the top of the checkout.
# Change the lines marked EDIT. Every machine needs sshd, rsync, and python3 with pip.
cluster_name: spgg-lab
auth_mode: token

provider:
  type: local
  head_ip: 192.0.2.10  # EDIT
  worker_ips: [192.0.2.11, 192.0.2.12]  # EDIT

auth:
  ssh_user: researcher  # EDIT
  ssh_private_key: ~/.ssh/spgg  # EDIT: a key made for this, with no passphrase. Ray copies it to the head

file_mounts:
  ~/spgg: .
rsync_exclude: [/.git, /.venv, /results, __pycache__, .*_cache]

setup_commands:
  - bash ~/spgg/cluster/node.sh install
  - bash ~/spgg/cluster/node.sh path
head_start_ray_commands:
  - bash ~/spgg/cluster/node.sh head
worker_start_ray_commands:
  - bash ~/spgg/cluster/node.sh worker
