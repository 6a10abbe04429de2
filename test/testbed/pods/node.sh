#!/usr/bin/env bash
# A whole one-node cluster, as PID 1 of namespaces of its own. cluster.ts starts it; it ends when its input closes.
#   node.sh FOLDER IMAGE_ARCHIVE...
set -euo pipefail

if [ $$ != 1 ] || [ "$(ip route show table all | wc -l)" != 0 ]; then
  echo "This changes mounts, routes and iptables, so it runs only in fresh namespaces. Use startCluster()." >&2
  exit 1
fi

tool=$(cd "$(dirname "$0")/.." && pwd)/tool.sh
cd "$1"
folder=$PWD
archives=("${@:2}")
address=10.200.0.1
services=10.201.0.0/24
kubeconfig=$folder/kubeconfig
mkdir logs cni

start() { "$("$tool" "$1")" "${@:2}" >"logs/$1.log" 2>&1 </dev/null & }

isolate() {
  local controllers controller setting
  controllers=$(awk -F: '$2 != "" { print $2 }' /proc/self/cgroup)
  hostname node
  mount --make-rshared /
  for path in /run /var/log /var/lib; do mount -t tmpfs tmpfs $path; done
  # Mounted afresh in a cgroup namespace, so that pods stay beneath the caller's own cgroup.
  if [ -z "$controllers" ]; then
    mount -t cgroup2 cgroup2 /sys/fs/cgroup
  else
    mount -t tmpfs tmpfs /sys/fs/cgroup
    for controller in $controllers; do
      mkdir "/sys/fs/cgroup/${controller#name=}"
      mount -t cgroup -o "${controller/name=/none,name=}" cgroup "/sys/fs/cgroup/${controller#name=}"
    done
  fi
  # The kubelet writes these, and they belong to the whole machine: it gets copies.
  for setting in vm/{overcommit_memory,panic_on_oom} kernel/{panic,panic_on_oops,keys/root_maxkeys,keys/root_maxbytes}; do
    cat "/proc/sys/$setting" >"/run/${setting//\//.}"
    mount --bind "/run/${setting//\//.}" "/proc/sys/$setting"
  done
}

make_network() {
  ip link set lo up
  ip link add cni0 type bridge
  # Otherwise the bridge takes the lowest address among its ports, and changes it as pods come and go.
  ip link set cni0 address 02:00:00:00:00:01 up
  ip address add $address/24 dev cni0
  ip route add $services dev cni0
  echo 1 >/proc/sys/net/ipv4/ip_forward
  echo 1 >/proc/sys/net/bridge/bridge-nf-call-iptables
  cat >cni/10-bridge.conflist <<JSON
{"cniVersion": "0.4.0", "name": "pods", "plugins": [{
  "type": "bridge", "bridge": "cni0", "isDefaultGateway": true, "hairpinMode": true,
  "ipam": {"type": "host-local", "ranges": [[{"subnet": "${address%.1}.0/24", "gateway": "$address"}]]}
}]}
JSON
}

start_runtime() {
  cat >containerd.toml <<TOML
version = 2
root = "$folder/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs"]
[grpc]
  address = "/run/containerd/containerd.sock"
[plugins."io.containerd.grpc.v1.cri"]
  sandbox_image = "localhost/pause:1"
  restrict_oom_score_adj = true
  disable_hugetlb_controller = true
  disable_apparmor = true
[plugins."io.containerd.grpc.v1.cri".cni]
  bin_dir = "/usr/lib/cni"
  conf_dir = "$folder/cni"
TOML
  containerd --config containerd.toml >logs/containerd.log 2>&1 </dev/null &
  until [ -S /run/containerd/containerd.sock ]; do sleep 0.2; done
}

start_api_server() {
  local token
  token=$(openssl rand -hex 16)
  echo "$token,admin,1,system:masters" >tokens.csv
  openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=kubernetes -keyout server.key -out server.crt \
    -addext "subjectAltName=IP:127.0.0.1,IP:$address,IP:${services%.0/24}.1,DNS:kubernetes.default.svc" 2>/dev/null
  cat >"$kubeconfig" <<YAML
apiVersion: v1
kind: Config
clusters: [{name: test, cluster: {server: "https://127.0.0.1:6443", certificate-authority: $folder/server.crt}}]
users: [{name: admin, user: {token: "$token"}}]
contexts: [{name: test, context: {cluster: test, user: admin}}]
current-context: test
YAML
  cat >audit.yaml <<YAML
apiVersion: audit.k8s.io/v1
kind: Policy
omitStages: [RequestReceived]
rules: [{level: Metadata, userGroups: [system:serviceaccounts], verbs: [create, update, patch, delete]}]
YAML
  start etcd --data-dir etcd --unsafe-no-fsync
  start kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address $address \
    --tls-cert-file server.crt --tls-private-key-file server.key --token-auth-file tokens.csv --authorization-mode RBAC \
    --service-account-key-file server.crt --service-account-signing-key-file server.key \
    --service-account-issuer https://kubernetes.default.svc --service-cluster-ip-range $services \
    --kubelet-preferred-address-types InternalIP --audit-policy-file audit.yaml --audit-log-path logs/audit.log
  until curl -sf --noproxy '*' --cacert server.crt -H "Authorization: Bearer $token" https://127.0.0.1:6443/readyz >/dev/null; do
    sleep 0.5
  done
}

start_node() {
  cat >kubelet.yaml <<YAML
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
failCgroupV1: false
failSwapOn: false
cgroupDriver: cgroupfs
oomScoreAdj: 0
resolvConf: ""
clusterDNS: [$address]
clusterDomain: cluster.local
evictionHard: {memory.available: 0%, nodefs.available: 0%, nodefs.inodesFree: 0%, imagefs.available: 0%}
imageGCHighThresholdPercent: 100
volumePluginDir: $folder/volume-plugins
YAML
  cat >Corefile <<COREFILE
cluster.local:53 {
  bind $address
  kubernetes cluster.local {
    kubeconfig $kubeconfig
  }
}
COREFILE
  start kubelet --config kubelet.yaml --kubeconfig "$kubeconfig" --node-ip $address --root-dir "$folder/kubelet" \
    --cert-dir "$folder/kubelet-certificates"
  start kube-proxy --kubeconfig "$kubeconfig" --proxy-mode iptables --masquerade-all --oom-score-adj 0 \
    --conntrack-max-per-core 0 --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0
  start coredns -conf Corefile
}

isolate
make_network
start_runtime
(for archive in "${archives[@]}"; do ctr --namespace k8s.io images import "$archive"; done) >logs/import.log 2>&1 &
importing=$!
start_api_server
start kube-controller-manager --kubeconfig "$kubeconfig" --leader-elect=false --secure-port 0 \
  --service-account-private-key-file server.key --root-ca-file server.crt --node-monitor-grace-period 5m \
  --flex-volume-plugin-dir "$folder/volume-plugins"
start kube-scheduler --kubeconfig "$kubeconfig" --leader-elect=false --secure-port 0
start_node
wait $importing || { cat logs/import.log && exit 1; }
echo "The node is started"
cat >/dev/null
