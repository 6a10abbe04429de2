.PHONY: test-browser

test-browser: build ## The console in Chromium (needs chromium on PATH, or CHROMIUM=/path/to/it)
	$(VITEST) --project browser
