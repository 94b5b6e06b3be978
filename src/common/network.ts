import ipaddr from 'ipaddr.js';

const bare = (host: string): string => host.replace(/^\[|\]$/g, '').toLowerCase();

export function isAddress(host: string): boolean {
  return ipaddr.isValid(bare(host));
}

export function isLoopback(host: string): boolean {
  const name = bare(host);
  return (
    name === 'localhost' ||
    name.endsWith('.localhost') ||
    (isAddress(name) && ipaddr.process(name).range() === 'loopback')
  );
}

/** What counts as one client for limits: an IPv4 address, or an IPv6 /64, since one host may use all of that. */
export function networkOf(address: string): string {
  if (!address.includes(':') || !ipaddr.isValid(address)) return address;
  const parsed = ipaddr.process(address);
  return parsed.kind() === 'ipv4'
    ? parsed.toString()
    : Buffer.from(parsed.toByteArray().slice(0, 8)).toString('hex');
}
