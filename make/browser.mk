.PHONY: test-browser

test-browser: build ## The console in Chromium (from PATH or CHROMIUM; installed with apt-get if missing)
	@scripts/system-packages.sh curl $(if $(CHROMIUM)$(shell command -v chromium-browser || command -v google-chrome),,chromium)
	$(VITEST) --project browser
