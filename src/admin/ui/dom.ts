export type Child = Node | string | false | null | undefined;
type Attributes = Record<string, string | number | boolean | undefined>;

/** Strings become text nodes, so no name is ever read as markup. */
function fill<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false)
      element.setAttribute(name, value === true ? '' : String(value));
  }
  element.append(...children.filter((child): child is Node | string => Boolean(child)));
  return element;
}

export function html<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/** Changes only what differs, so that a refresh keeps focus and selection. It does not carry listeners over. */
export function patch(parent: Element, ...children: Child[]): void {
  patchChildren(parent, html('div', {}, ...children));
}

function patchChildren(parent: Element, model: Element): void {
  const wanted = [...model.childNodes];
  for (const extra of [...parent.childNodes].slice(wanted.length)) extra.remove();
  wanted.forEach((next, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(next);
    else if (old instanceof Element && next instanceof Element && old.tagName === next.tagName) {
      // Whether a disclosure is open is the reader's choice.
      for (const name of old.getAttributeNames())
        if (name !== 'open' && !next.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of next.attributes)
        if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      patchChildren(old, next);
    } else if (!old.isEqualNode(next)) old.replaceWith(next);
  });
}
