.PHONY: test-faults

test-faults: build ## Faults under load on three brokers and an API server (LONG=1: the full run; SEED=n)
	@$(TOOL) kafka etcd kube-apiserver kubectl >/dev/null
	LONG=$(LONG) SEED=$(SEED) $(VITEST) --project faults $(if $(filter-out 0,$(LONG)),test/faults/run.test.ts)
