const SETTINGS = `
version = 2
root = "/run/containerd-data"
disabled_plugins = ["io.containerd.grpc.v1.cri", "io.containerd.internal.v1.opt"]
`;

/** A real containerd in `sandbox`. Returns `ctr(...args)`, which resolves with the client's output. */
export async function startContainerd(sandbox) {
  const daemon = sandbox.start(['containerd', '--config', sandbox.writeFile('containerd.toml', SETTINGS)]);
  await daemon.ready(() => daemon.printed.stderr.includes('successfully booted'));
  return (...args) => sandbox.run(['ctr', ...args], { CONTAINERD_SNAPSHOTTER: 'native' });
}
