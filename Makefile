.PHONY: run test build lint clean

run: build
	node dist/cli/main.js serve

test: build
	npm test

lint: node_modules/.package-lock.json
	npm run lint

build: node_modules/.package-lock.json
	npm run build

node_modules/.package-lock.json: package.json package-lock.json
	npm ci --ignore-scripts --include=dev

clean:
	rm -rf dist .tap
