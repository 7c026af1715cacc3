# ./dev does the work, so that make is not needed.
.PHONY: demo test test-3.5
demo test test-3.5:
	./dev $@
