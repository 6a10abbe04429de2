.PHONY: image test-helm

IMAGE ?= hooktender.local/hooktender:$(shell sed -n 's/^appVersion: *//p' charts/hooktender/Chart.yaml)
IMAGE_TOOL ?= $(firstword $(foreach each,docker podman buildah,$(if $(shell command -v $(each)),$(each))))

image: ## Build the image with docker, podman or buildah (IMAGE=name:tag, IMAGE_TOOL, IMAGE_FLAGS)
	$(if $(IMAGE_TOOL),,$(error Building the image needs docker, podman or buildah))
	BUILDAH_LAYERS=true $(IMAGE_TOOL) build --tag $(IMAGE) $(IMAGE_FLAGS) .

test-helm: build ## The chart and the image in real pods, on a one-node cluster (needs root on Debian, Go, a JDK, Maven)
	@[ "$$(id -u)" = 0 ] || { echo "The one-node cluster needs root. Run this in a Debian virtual machine." >&2; exit 1; }
	@scripts/system-packages.sh buildah conntrack containerd runc /usr/lib/cni/bridge:containernetworking-plugins \
	  iptables ip:iproute2 curl openssl g++ /usr/bin/python3:python3 prometheus jlink:default-jdk-headless mvn:maven
	@$(TOOL) kafka jaeger helm kubectl etcd kube-apiserver kube-controller-manager kube-scheduler kubelet kube-proxy coredns >/dev/null
	@test/testbed/pods/images.sh >/dev/null
	$(VITEST) --project helm
