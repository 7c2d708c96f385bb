# The environment of each login shell on a node of ray-cluster.yaml.
if [ -r "$HOME/fanfold.env" ]; then
    set -a
    PATH=$HOME/venv/bin:$PATH
    FANFOLD_CONFIG=$HOME/fanfold-site/fanfold.toml
    RAY_AUTH_MODE=token
    RAY_USAGE_STATS_ENABLED=0
    . "$HOME/fanfold.env"
    set +a
fi
