/** The one spelling of a project's name: `My_Pkg` and `my.pkg` are both `my-pkg`. Undefined for no name at all. */
export function normalise(name: string): string | undefined {
  return /^[A-Za-z0-9](?:[\w.-]{0,198}[A-Za-z0-9])?$/.test(name)
    ? name.replace(/[-_.]+/g, '-').toLowerCase()
    : undefined;
}

/** The version in a wheel's or a source archive's name. */
export function versionOf(filename: string): string | undefined {
  return filename.endsWith('.whl')
    ? filename.split('-')[1]
    : /-(\d[^-]*?)\.(?:tar\.\w+|zip|tgz)$/.exec(filename)?.[1];
}
