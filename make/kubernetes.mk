.PHONY: image test-helm

IMAGE ?= hooktender.local/hooktender:$(shell sed -n 's/^appVersion: *//p' charts/hooktender/Chart.yaml)
IMAGE_TOOL ?= $(firstword $(foreach each,docker podman buildah,$(if $(shell command -v $(each)),$(each))))

image: ## Build the image with docker, podman or buildah (IMAGE=name:tag, IMAGE_TOOL, IMAGE_FLAGS)
	$(if $(IMAGE_TOOL),,$(error Building the image needs docker, podman or buildah))
	BUILDAH_LAYERS=true $(IMAGE_TOOL) build --tag $(IMAGE) $(IMAGE_FLAGS) .

test-helm: build ## The chart and the image in real pods, on a one-node cluster (needs root on Debian, Go, a JDK, Maven)
	@test/testbed/pods/packages.sh
	@$(TOOL) kafka jaeger helm kubectl etcd kube-apiserver kube-controller-manager kube-scheduler kubelet kube-proxy coredns >/dev/null
	@test/testbed/pods/images.sh >/dev/null
	$(VITEST) --project helm
