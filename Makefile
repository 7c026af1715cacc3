# ./dev does the work, so that make is not needed.
.PHONY: demo test test-quick test-cluster test-3.5
demo test test-quick test-cluster test-3.5:
	./dev $@
