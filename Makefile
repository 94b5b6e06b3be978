.PHONY: run test coverage bench build lint clean image patch minor major

run: build
	node dist/cli/main.js serve

test: build
	npm test

coverage: build
	npm run coverage

bench: build
	node bench/speed/main.js

lint: node_modules/.package-lock.json
	npm run lint
	npm run typecheck

build: node_modules/.package-lock.json
	npm run build

node_modules/.package-lock.json: package.json package-lock.json
	npm ci --ignore-scripts --include=dev --no-audit --no-fund

clean:
	rm -rf dist .tap coverage

IMAGE ?= localhost/larder

image:
	docker build --tag $(IMAGE):$$(sed -n 's/^  "version": "\(.*\)",$$/\1/p' package.json) \
		--build-arg REVISION=$$(git rev-parse HEAD 2>/dev/null) $(BUILD_FLAGS) .

patch minor major:
	node scripts/release.js $@
