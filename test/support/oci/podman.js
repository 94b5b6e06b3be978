/** Podman in `sandbox`, with `registries` as its registries.conf. Returns `podman(...args)`. */
export function podmanIn(sandbox, registries) {
  const env = { CONTAINERS_REGISTRIES_CONF: sandbox.writeFile('registries.conf', registries) };
  const podman = ['podman', '--root=/run/podman-data', '--storage-driver=vfs', '--cgroup-manager=cgroupfs'];
  return (...args) => sandbox.run([...podman, '--events-backend=none', ...args], env);
}
